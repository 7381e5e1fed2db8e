package watcher

import apierrors "k8s.io/apimachinery/pkg/api/errors"

// IgnoreStale returns nil for a write that failed because its object has changed or gone. The
// watch brings that news, and with it another turn.
func IgnoreStale(err error) error {
	if apierrors.IsConflict(err) || apierrors.IsNotFound(err) {
		return nil
	}
	return err
}
