package nodes

import (
	"errors"
	"io/fs"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// drifting names the kernel's settings that change by themselves.
var drifting = []string{"ns_last_pid", "perf_event_max_sample_rate", "tainted", "stat_refresh"}

// host is what a run must leave as it found it.
type host struct {
	Settings           map[string]string
	Mounts, Interfaces []string
}

func readHost() (host, error) {
	h := host{Settings: map[string]string{}}
	err := filepath.WalkDir("/proc/sys", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || slices.Contains(drifting, entry.Name()) {
			return err
		}
		if info, err := entry.Info(); err == nil && info.Mode()&0o600 == 0o600 {
			value, _ := os.ReadFile(path) // some cannot be read until they are set
			h.Settings[path] = string(value)
		}
		return nil
	})
	mounts, mountsErr := os.ReadFile("/proc/self/mounts")
	h.Mounts = strings.Split(string(mounts), "\n")
	interfaces, interfacesErr := net.Interfaces()
	for _, i := range interfaces {
		h.Interfaces = append(h.Interfaces, i.Name)
	}
	return h, errors.Join(err, mountsErr, interfacesErr)
}

// sharedWith leaves out the settings of modules that the kernel has loaded since an earlier reading.
func (h host) sharedWith(earlier host) host {
	maps.DeleteFunc(h.Settings, func(path, _ string) bool {
		_, existed := earlier.Settings[path]
		return !existed
	})
	return h
}
