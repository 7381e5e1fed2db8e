package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	authenticationv1 "k8s.io/api/authentication/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// Pod is a controller process.
type Pod struct {
	WebhookAddress, MetricsAddress string
	// LogFile receives all that the process prints.
	LogFile string

	probeAddress   string
	command        *exec.Cmd
	exited, frozen chan struct{}
	freeze         sync.Once
}

// PodOptions says how a pod differs from the Deployment's.
type PodOptions struct {
	// Args follow the Deployment's own.
	Args []string
	// Proxy, if set, is the plain HTTP address that stands for the API server.
	Proxy string
}

// TokenConfig returns a configuration that acts as a ServiceAccount.
func (c *Cluster) TokenConfig(ctx context.Context, namespace, name string) (*rest.Config, error) {
	account := &corev1.ServiceAccount{}
	account.Namespace, account.Name = namespace, name
	request := &authenticationv1.TokenRequest{}
	request.Spec.ExpirationSeconds = new(int64(365 * 24 * time.Hour / time.Second))
	err := c.Client.SubResource("token").Create(ctx, account, request)
	config := rest.AnonymousClientConfig(c.Config)
	config.BearerToken = request.Status.Token
	return config, err
}

// StartPod runs the built controller with the Deployment's arguments and its
// ServiceAccount's token. Only its addresses are replaced.
// The variable WAYLEAVE_CONTROLLER may name another build.
func (i *Installation) StartPod(ctx context.Context, options PodOptions) (*Pod, error) {
	var deployment appsv1.Deployment
	if err := i.Client.Get(ctx, client.ObjectKey{Namespace: i.Namespace, Name: i.Prefix + "-controller"}, &deployment); err != nil {
		return nil, err
	}
	spec := deployment.Spec.Template.Spec
	config, err := i.TokenConfig(ctx, i.Namespace, spec.ServiceAccountName)
	if err != nil {
		return nil, err
	}
	if options.Proxy != "" {
		config = &rest.Config{Host: options.Proxy}
	}
	dir, err := os.MkdirTemp(i.Dir, "pod-")
	if err != nil {
		return nil, err
	}
	kubeconfig := filepath.Join(dir, "kubeconfig")
	pod := &Pod{LogFile: filepath.Join(dir, "log"), exited: make(chan struct{}), frozen: make(chan struct{})}
	if err := errors.Join(writeKubeconfig(config, kubeconfig), i.pickAddresses(ctx, &pod.WebhookAddress, &pod.MetricsAddress, &pod.probeAddress)); err != nil {
		return nil, err
	}
	log, err := os.Create(pod.LogFile)
	if err != nil {
		return nil, err
	}
	defer log.Close()

	pod.command = exec.CommandContext(context.WithoutCancel(ctx), cmp.Or(os.Getenv("WAYLEAVE_CONTROLLER"), Root("bin", "wayleave-controller")), slices.Concat(spec.Containers[0].Args, []string{
		"--kubeconfig=" + kubeconfig,
		"--webhook-bind-address=" + pod.WebhookAddress,
		"--metrics-bind-address=" + pod.MetricsAddress,
		"--health-probe-bind-address=" + pod.probeAddress,
		"--allocator-bind-address=127.0.0.1:0",
	}, options.Args)...)
	pod.command.Stdout, pod.command.Stderr = log, log
	pod.command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // so that Ctrl-C reaches only its owner
	if err := pod.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = pod.command.Wait()
		close(pod.exited)
	}()
	i.mutex.Lock()
	defer i.mutex.Unlock()
	i.pods = append(i.pods, pod)
	return pod, nil
}

// WaitUntilReady waits for the pod's readiness probe to pass.
func (p *Pod) WaitUntilReady(ctx context.Context) error {
	err := Eventually(ctx, func() error {
		if p.Exited() {
			return nil
		}
		return p.Ready(ctx)
	})
	if err != nil || p.Exited() {
		return errors.Join(errors.New("the controller did not get ready:\n"+p.Log()), err)
	}
	return nil
}

func writeKubeconfig(config *rest.Config, path string) error {
	return clientcmd.WriteToFile(clientcmdapi.Config{
		Clusters:       map[string]*clientcmdapi.Cluster{"local": {Server: config.Host, CertificateAuthorityData: config.CAData}},
		AuthInfos:      map[string]*clientcmdapi.AuthInfo{"local": {Token: config.BearerToken}},
		Contexts:       map[string]*clientcmdapi.Context{"local": {Cluster: "local", AuthInfo: "local"}},
		CurrentContext: "local",
	}, path)
}

func (c *Cluster) pickAddresses(ctx context.Context, addresses ...*string) error {
	for _, address := range addresses {
		reserved, err := c.ReserveAddress(ctx)
		if err != nil {
			return err
		}
		*address = reserved.String()
	}
	return nil
}

// Ready asks the pod's readiness probe.
func (p *Pod) Ready(ctx context.Context) error {
	select {
	case <-p.frozen:
		return errors.New("the pod was frozen")
	default:
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	_, err := Get(ctx, http.DefaultClient, "http://"+p.probeAddress+"/readyz")
	return err
}

// Get returns the body of a page, or an error if the status is not 200.
func Get(ctx context.Context, client *http.Client, url string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s: %s", response.Status, body)
	}
	return string(body), err
}

// PID returns the process's ID.
func (p *Pod) PID() int { return p.command.Process.Pid }

// Signal sends a signal. A pod that is sent SIGSTOP leaves the Service for good.
func (p *Pod) Signal(signal syscall.Signal) {
	if signal == syscall.SIGSTOP {
		p.freeze.Do(func() { close(p.frozen) })
	}
	_ = p.command.Process.Signal(signal) // fails only if it has exited
}

// Kill ends the process at once, and waits for that.
func (p *Pod) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Done is closed when the process has exited.
func (p *Pod) Done() <-chan struct{} { return p.exited }

// Exited reports whether the process has exited.
func (p *Pod) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Log returns what the process has printed so far.
func (p *Pod) Log() string {
	log, _ := os.ReadFile(p.LogFile)
	return string(log)
}

// WaitForLog waits until the process has printed some text.
func (p *Pod) WaitForLog(ctx context.Context, text string) error {
	return Eventually(ctx, func() error {
		if log := p.Log(); !strings.Contains(log, text) {
			return fmt.Errorf("the log lacks %q:\n%s", text, log)
		}
		return nil
	})
}

// TookOver is what a pod logs once it is the one that decides.
const TookOver = "Took over"

// DialWebhook connects to the webhook, if its certificate is valid for a host under some authorities.
func (p *Pod) DialWebhook(ctx context.Context, host string, authoritiesPEM []byte) (net.Conn, error) {
	config := &tls.Config{ServerName: host, RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(authoritiesPEM)
	return (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", p.WebhookAddress)
}

// Certificate returns the one that DialWebhook is shown.
func (p *Pod) Certificate(ctx context.Context, host string, authoritiesPEM []byte) (*x509.Certificate, error) {
	connection, err := p.DialWebhook(ctx, host, authoritiesPEM)
	if err != nil {
		return nil, err
	}
	defer connection.Close()
	return connection.(*tls.Conn).ConnectionState().PeerCertificates[0], nil
}
