package certs

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
)

func TestMountedFollowsItsFolder(t *testing.T) {
	dir := t.TempDir()
	mounted := NewMounted(dir)
	if _, err := mounted.Certificate(nil); err == nil {
		t.Fatal("An empty folder gave a certificate")
	}
	var secret corev1.Secret
	for _, step := range []struct {
		host, want string
		files      []string
	}{
		{"old", "old", []string{corev1.TLSCertKey, corev1.TLSPrivateKeyKey}},
		{"new", "old", []string{corev1.TLSCertKey}},
		{"new", "new", []string{corev1.TLSPrivateKeyKey}},
	} {
		if _, err := renew(&secret, step.host, time.Now()); err != nil {
			t.Fatal(err)
		}
		for _, name := range step.files {
			if err := os.WriteFile(filepath.Join(dir, name), secret.Data[name], 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := mounted.Certificate(nil); err != nil || got.Leaf.VerifyHostname(step.want) != nil {
			t.Fatalf("After writing %v for %s, the certificate is not for %s: %v", step.files, step.host, step.want, err)
		}
	}
}
