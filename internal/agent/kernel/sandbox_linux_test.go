package kernel

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

const sandboxVariable = "WAYLEAVE_TEST_SANDBOX"

// sandboxed runs a test in a process of its own, which fails if it hangs. The body has a locked
// thread in a new, empty network namespace.
func sandboxed(t *testing.T, body func()) {
	t.Helper()
	if os.Getenv(sandboxVariable) != "" {
		runtime.LockOSThread() // never unlocked, so that the thread ends with the test
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			t.Skipf("Cannot make a network namespace: %v", err)
		}
		body()
		return
	}

	child := exec.CommandContext(t.Context(), "/proc/self/exe",
		"-test.v", "-test.timeout=20s", "-test.run=^"+strings.ReplaceAll(t.Name(), "/", "$/^")+"$")
	child.Env = append(os.Environ(), sandboxVariable+"=1")
	child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET}
	if os.Geteuid() != 0 {
		child.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		child.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
	}
	output, err := child.CombinedOutput()
	switch {
	case child.Process == nil:
		t.Skipf("Cannot make a network namespace: %v", err)
	case bytes.Contains(output, []byte("--- SKIP")) && err == nil:
		t.Skipf("%s", output)
	case !bytes.Contains(output, []byte("--- PASS: "+t.Name())) || err != nil:
		t.Fatalf("The test's process failed (%v):\n%s", err, output)
	}
}

// filterCall has seccomp take an action on one system call of this thread, if the low word of its
// third argument has some value. It returns the descriptor for notifications, if flags ask for one.
func filterCall(t *testing.T, call, third, action uint32, flags uintptr) uintptr {
	t.Helper()
	const load, unless, answer = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K
	thirdOffset := uint32(unsafe.Offsetof(seccompData{}.args)) + 2*8
	if word(1)[0] == 0 { // big-endian
		thirdOffset += 4
	}
	filter := []unix.SockFilter{
		{Code: load}, {Code: unless, K: call, Jf: 3},
		{Code: load, K: thirdOffset}, {Code: unless, K: third, Jf: 1},
		{Code: answer, K: action}, {Code: answer, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	listener, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		t.Skipf("Cannot filter system calls: %v", errno)
	}
	return listener
}

// These are the kernel's seccomp_data, seccomp_notif and seccomp_notif_resp.
type (
	seccompData struct {
		_    [2]uint64
		args [6]uint64
	}
	seccompRequest struct {
		id, _ uint64
		data  seccompData
	}
	seccompResponse struct {
		id, _    uint64
		_, flags uint32
	}
)

// fault changes a netlink socket, or the messages about to be sent on it, so that the real kernel
// refuses them. It may see the same messages twice.
type fault func(socket int, messages []byte)

// intercept pauses each sendmsg of this thread, to run whichever fault is stored in its result.
// Only the nftables library uses that call: requests about qdiscs go by sendto.
func intercept(t *testing.T) *atomic.Pointer[fault] {
	t.Helper()
	listener := filterCall(t, unix.SYS_SENDMSG, 0, unix.SECCOMP_RET_USER_NOTIF, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER)
	memory, err := os.OpenFile("/proc/self/mem", os.O_RDWR, 0)
	must(t, err)
	current := new(atomic.Pointer[fault])
	go func() { // until the process ends
		for {
			var request seccompRequest
			if _, _, errno := unix.Syscall(unix.SYS_IOCTL, listener, unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&request))); errno != 0 {
				continue // a signal has interrupted either thread
			}
			if f := current.Load(); f != nil {
				if err := f.inject(memory, request.data); err != nil {
					t.Errorf("Injecting a fault: %v", err)
				}
			}
			response := seccompResponse{id: request.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
			// This fails if a signal has interrupted the call, which is then made again.
			_, _, _ = unix.Syscall(unix.SYS_IOCTL, listener, unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&response)))
		}
	}()
	return current
}

func (f fault) inject(memory *os.File, call seccompData) error {
	var field [1]uintptr
	var err error
	read := func(address uintptr) uintptr {
		_, readErr := memory.ReadAt(unsafe.Slice((*byte)(unsafe.Pointer(&field)), unsafe.Sizeof(field)), int64(address))
		err = errors.Join(err, readErr)
		return field[0]
	}
	vector := read(uintptr(call.args[1]) + unsafe.Offsetof(unix.Msghdr{}.Iov))
	address, length := int64(read(vector)), read(vector+unsafe.Offsetof(unix.Iovec{}.Len))
	if err != nil {
		return err
	}
	messages := make([]byte, length)
	if _, err := memory.ReadAt(messages, address); err != nil {
		return err
	}
	f(int(call.args[0]), messages)
	_, err = memory.WriteAt(messages, address)
	return err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
