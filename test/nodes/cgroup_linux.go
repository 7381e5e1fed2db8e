package nodes

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"wayleave.dev/wayleave/test/cluster"
)

const (
	cgroupRoot = "/sys/fs/cgroup"
	// unifiedRoot is where a machine with version 1 may have version 2 as well.
	unifiedRoot = cgroupRoot + "/unified"
)

// cgroup is a path that is the same in every hierarchy.
type cgroup string

// hierarchy is one tree of cgroups.
type hierarchy struct {
	// controllers is as /proc/self/cgroup lists them, and empty for version 2.
	controllers string
	// base is the folder under which cgroups are made.
	base string
}

func (h hierarchy) mountPoint() string {
	return filepath.Join(cgroupRoot, strings.TrimPrefix(h.controllers, "name="))
}

func isVersion2(path string) bool {
	var info unix.Statfs_t
	return unix.Statfs(path, &info) == nil && info.Type == unix.CGROUP2_SUPER_MAGIC
}

func hierarchies() ([]hierarchy, error) {
	if isVersion2(cgroupRoot) {
		return []hierarchy{{base: cgroupRoot}}, nil // a cgroup with processes cannot pass controllers on
	}
	table, err := os.ReadFile("/proc/self/cgroup")
	var all []hierarchy
	for line := range strings.Lines(string(table)) {
		if fields := strings.SplitN(strings.TrimSpace(line), ":", 3); fields[1] != "" {
			h := hierarchy{controllers: fields[1]}
			h.base = filepath.Join(h.mountPoint(), fields[2])
			all = append(all, h)
		} else if isVersion2(unifiedRoot) {
			all = append(all, hierarchy{base: filepath.Join(unifiedRoot, fields[2])})
		}
	}
	return all, err
}

func (g cgroup) each(do func(h hierarchy, dir string) error) error {
	all, err := hierarchies()
	for _, h := range all {
		err = errors.Join(err, do(h, filepath.Join(h.base, string(g))))
	}
	return err
}

func (g cgroup) create() error {
	return g.each(func(h hierarchy, dir string) error {
		if err := os.Mkdir(dir, 0o755); err != nil || h.controllers != "cpuset" {
			return err
		}
		// A new cpuset has no processor and no memory.
		return errors.Join(copyValue(dir+"/../cpuset.cpus", dir+"/cpuset.cpus"), copyValue(dir+"/../cpuset.mems", dir+"/cpuset.mems"))
	})
}

func copyValue(from, to string) error {
	value, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, value, 0)
}

// remove deletes a cgroup and those under it, which fails for as long as they hold a process.
func (g cgroup) remove() error {
	return cluster.Eventually(context.Background(), func() error {
		return g.each(func(_ hierarchy, top string) error {
			var dirs []string
			err := filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
				if err == nil && entry.IsDir() {
					dirs = append(dirs, path)
				}
				return err
			})
			if errors.Is(err, fs.ErrNotExist) && len(dirs) == 0 {
				return nil
			}
			for _, dir := range slices.Backward(dirs) {
				err = errors.Join(err, os.Remove(dir))
			}
			return err
		})
	})
}

// becomeRoot moves the process into a cgroup. To the calling thread and whatever that starts, a
// new /sys then shows it as the root of every hierarchy.
func (g cgroup) becomeRoot() error {
	all, err := hierarchies()
	onlyVersion2 := isVersion2(cgroupRoot)
	if err = errors.Join(err, g.each(func(_ hierarchy, dir string) error {
		if onlyVersion2 {
			if err := passControllersOn(filepath.Dir(dir)); err != nil {
				return err
			}
		}
		return join(dir)
	})); err != nil {
		return err
	}
	if err := errors.Join(unix.Unshare(unix.CLONE_NEWCGROUP), unix.Unmount("/sys", unix.MNT_DETACH), mount("sysfs", "/sys", "sysfs", unix.MS_RDONLY, "")); err != nil {
		return err
	}
	if onlyVersion2 {
		const leaf = cgroupRoot + "/daemons"
		return errors.Join(mount("cgroup2", cgroupRoot, "cgroup2", 0, ""), os.Mkdir(leaf, 0o755), join(leaf), passControllersOn(cgroupRoot))
	}
	err = mount("tmpfs", cgroupRoot, "tmpfs", 0, "")
	for _, h := range all {
		if h.controllers == "" {
			continue // only Cilium needs it, and has its own mount
		}
		options := h.controllers
		if strings.HasPrefix(options, "name=") {
			options = "none," + options
		}
		err = errors.Join(err, os.Mkdir(h.mountPoint(), 0o755), mount("cgroup", h.mountPoint(), "cgroup", 0, options))
		if names := strings.Split(h.controllers, ","); len(names) > 1 {
			for _, name := range names {
				err = errors.Join(err, os.Symlink(h.controllers, filepath.Join(cgroupRoot, name)))
			}
		}
	}
	return err
}

func join(dir string) error { return os.WriteFile(dir+"/cgroup.procs", []byte("0"), 0) }

// passControllersOn lets the children of a version 2 cgroup use every controller that it has.
func passControllersOn(dir string) error {
	available, err := os.ReadFile(dir + "/cgroup.controllers")
	for name := range strings.FieldsSeq(string(available)) {
		err = errors.Join(err, os.WriteFile(dir+"/cgroup.subtree_control", []byte("+"+name), 0))
	}
	return err
}
