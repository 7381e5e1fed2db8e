// Package watcher gives an informer's events their types, and keys them by UID.
package watcher

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/cache"
)

// Handler is a cache.ResourceEventHandler for one kind.
type Handler[T metav1.Object] struct {
	// Stored is called with each version of an object.
	Stored func(T)
	// Deleted is called with the last known version of an object that is gone.
	Deleted func(T)
}

// OnAdd implements cache.ResourceEventHandler.
func (h Handler[T]) OnAdd(object any, _ bool) { h.Stored(object.(T)) }

// OnUpdate implements cache.ResourceEventHandler.
func (h Handler[T]) OnUpdate(before, after any) {
	// After a gap in its watch, an informer reports an object that was deleted and created
	// again under the same name as a mere update.
	if before.(T).GetUID() != after.(T).GetUID() {
		h.Deleted(before.(T))
	}
	h.Stored(after.(T))
}

// OnDelete implements cache.ResourceEventHandler.
func (h Handler[T]) OnDelete(object any) {
	if tombstone, missed := object.(cache.DeletedFinalStateUnknown); missed {
		object = tombstone.Obj
	}
	h.Deleted(object.(T))
}
