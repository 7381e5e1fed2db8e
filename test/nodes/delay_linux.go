package nodes

import (
	"errors"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// tap creates an Ethernet interface whose cable is a file. It lasts until that is closed.
func (n Netns) tap(name string) (file *os.File, err error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	err = n.Do(func() error {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			return errors.Join(err, unix.Close(fd))
		}
		file = os.NewFile(uintptr(fd), name)
		return nil
	})
	return file, err
}

// delayFrames passes each frame from one tap to another after some time, until the first is closed.
// It stands in for netem, which not every kernel has.
func delayFrames(from, to *os.File, delay time.Duration) {
	type frame struct {
		due  time.Time
		data []byte
	}
	underWay := make(chan frame, 1<<14) // 200 ms of full frames at 1G
	go func() {
		defer close(underWay)
		for buffer := make([]byte, 1<<16); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			underWay <- frame{time.Now().Add(delay), slices.Clone(buffer[:n])}
		}
	}()
	for f := range underWay {
		time.Sleep(time.Until(f.due))
		_, _ = to.Write(f.data) // an interface that is down loses it
	}
}
