package agenda

import (
	"slices"
	"testing"
)

func TestYieldsWhatIsDueInOrder(t *testing.T) {
	var a Agenda[string, int64]
	a.Set("moved", 1)
	a.Set("first tie", 5)
	a.Set("cancelled", 2)
	a.Set("second tie", 5)
	a.Set("early", 3)
	a.Set("moved", 9)
	a.Cancel("cancelled")

	if got, want := slices.Collect(a.Due(5)), []string{"early", "first tie", "second tie"}; !slices.Equal(got, want) {
		t.Errorf("due at 5: got %q, want %q", got, want)
	}
	if at, ok := a.Next(); !ok || at != 9 {
		t.Errorf("next: got %d, %t, want 9", at, ok)
	}
}
