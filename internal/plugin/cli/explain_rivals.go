package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/plugin/forecast"
)

// explainRivals names the reservations that a status identifies by UID, as far as the user may
// list them, and says what has become of the preemptor.
func (c *cluster) explainRivals(ctx context.Context, e *explanation, snapshot *forecast.Snapshot) error {
	everyone, visible := snapshot.Reservations, !snapshot.Hidden()
	for i := range everyone {
		other := &everyone[i]
		e.Message = strings.ReplaceAll(e.Message, engine.Anonymous(engine.ID(other.UID)), other.Namespace+"/"+other.Name)
	}
	by := e.PreemptedBy
	if by == nil {
		return nil
	}

	preemptor := &v1alpha1.PathReservation{}
	if i := slices.IndexFunc(everyone, func(r v1alpha1.PathReservation) bool { return r.UID == by.UID }); i >= 0 {
		preemptor, visible = &everyone[i], true
		by.Namespace, by.Name = preemptor.Namespace, preemptor.Name
	} else if !visible && by.Name != "" {
		err := c.Get(ctx, client.ObjectKey{Namespace: by.Namespace, Name: by.Name}, preemptor)
		if visible = !apierrors.IsForbidden(err); visible && client.IgnoreNotFound(err) != nil {
			return err
		}
	}

	name := by.Namespace + "/" + by.Name
	if by.Name == "" {
		name = engine.Anonymous(engine.ID(by.UID))
	}
	detail := fmt.Sprintf("It was displaced by %s, at a cost of %d.", name, by.Cost)
	switch {
	case !visible:
		e.NotVisible = append(e.NotVisible, "what has since become of "+name)
	case preemptor.UID != by.UID:
		detail += " That reservation has since been deleted, or restored from a backup."
	default:
		detail += fmt.Sprintf(" That reservation is now %s.", preemptor.Status.Phase)
	}
	e.Details = append(e.Details, detail)
	return nil
}
