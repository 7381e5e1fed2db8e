package cli

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/google/go-cmp/cmp"
	"k8s.io/cli-runtime/pkg/genericiooptions"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/internal/convert"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/forecast"
)

func TestSimulateHonoursBooking(t *testing.T) {
	const there, back = "from: a, to: b, capacity: 10G", "from: b, to: a, capacity: 10G"
	input := link("ab", there) + link("ba", back) + link("sat, labels: {medium: satellite}", there) +
		pres(created("circuit", 0), "from: a, to: b, bandwidth: 8G, bidirectional: true, duration: 2h, startTime: "+at(2)+", endTime: "+at(12)+
			", linkSelector: {matchExpressions: [{key: medium, operator: DoesNotExist}]}") +
		link(edited("ba", 1), back+", outages: [{startTime: "+at(3)+", endTime: "+at(5)+"}]") +
		pres(created("buried", 2), "path: [ba], bandwidth: 1G, startTime: "+at(3)+", duration: 1h")
	var lines []string
	for line := range strings.Lines(run(t, input, "simulate -f - -o jsonl")) {
		var fields struct {
			Reason, StartTime, EndTime string
			Path, ReturnPath           []string
			Moves                      []struct{ Reservation, StartTime string }
		}
		if err := json.Unmarshal([]byte(line), &fields); err != nil {
			t.Fatal(err)
		}
		words := []string{fields.Reason, fields.StartTime, fields.EndTime, strings.Join(fields.Path, ","), strings.Join(fields.ReturnPath, ",")}
		for _, move := range fields.Moves {
			words = append(words, move.Reservation, move.StartTime)
		}
		lines = append(lines, strings.TrimSpace(strings.Join(words, " ")))
	}
	if diff := cmp.Diff([]string{"Fits 2040-01-01T02:00:00Z 2040-01-01T04:00:00Z ab ba", "default/circuit 2040-01-01T05:00:00Z", "LinkOutage"}, lines); diff != "" {
		t.Error(diff)
	}
	refused(t, pres("r", "path: [ab], bandwidth: 1G, duration: 1d"), "simulate -f -", "spec.duration", "24h")
	refused(t, pres("r", `from: a, to: b, bandwidth: 1G, linkSelector: {matchLabels: {"a b": c}}`), "simulate -f -", "default/r", "spec.linkSelector")
}

func TestReserveFindsItsTimes(t *testing.T) {
	now := time.Date(2040, 1, 1, 12, 0, 0, 0, time.UTC)
	hour := func(n ledger.Instant) ledger.Instant { return ledger.InstantOf(now) + 3600*n }
	for name, tc := range map[string]struct {
		options reserveOptions
		want    ledger.Ask
	}{
		"tonight":              {reserveOptions{start: "22:00", by: "06:00", length: length(time.Hour)}, ledger.Ask{Window: ledger.Window{Start: hour(10), End: hour(18)}, Length: 3600}},
		"past a day":           {reserveOptions{start: "14:00", by: "11:00", length: length(time.Hour)}, ledger.Ask{Window: ledger.Window{Start: hour(2), End: hour(23)}, Length: 3600}},
		"open now":             {reserveOptions{start: "11:56", by: "20:00", length: length(time.Hour)}, ledger.Ask{Window: ledger.Window{End: hour(8)}, Length: 3600}},
		"open since yesterday": {reserveOptions{start: "22:00", by: "14:00", length: length(time.Hour)}, ledger.Ask{Window: ledger.Window{End: hour(2)}, Length: 3600}},
		"a fixed window":       {reserveOptions{start: "11:00", length: length(2 * time.Hour)}, ledger.Ask{Window: ledger.Window{Start: hour(23), End: hour(25)}}},
		"from now on":          {reserveOptions{by: "+6h", length: length(time.Hour)}, ledger.Ask{Window: ledger.Window{End: hour(6)}, Length: 3600}},
	} {
		if got, err := tc.options.times(now); err != nil || got.Window != tc.want.Window || got.Length != tc.want.Length {
			t.Errorf("%s: got %+v and %v", name, got, err)
		}
	}
	_, err := (&reserveOptions{start: "11:56", by: "19:56", length: length(8 * time.Hour)}).times(now)
	says(t, fmt.Sprint(err), "is open now, and only 7h56m of it is left")
	refused(t, "", "reserve r --path l --bandwidth 1G --by 06:00", "--by needs --for")
	refused(t, "", "reserve r --from a --to b --bandwidth 1G --link-selector tier>1", "--link-selector", "list the values")
	refused(t, "", "outage l --start 2001-01-01T00:00:00Z --for 1h", "has passed")
}

func TestAFullListOfOutagesLosesOnlyThoseThatAreOver(t *testing.T) {
	var object v1alpha1.Link
	for range maxOutages - 1 {
		object.Spec.Outages = append(object.Spec.Outages, v1alpha1.Outage{StartTime: convert.Time(500)})
	}
	object.Spec.Outages = append(object.Spec.Outages, v1alpha1.Outage{EndTime: convert.Time(0)})
	add := outageEdit{now: 100, window: ledger.Window{Start: 100, End: 200}}
	if err := add.apply(&object); err != nil || len(object.Spec.Outages) != maxOutages {
		t.Fatalf("got %d and %v", len(object.Spec.Outages), err)
	}
	if err := add.apply(&object); err == nil {
		t.Error("one that is not over was removed")
	}
}

func TestCalendarOverAChangeOfTheClocks(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	march := func(day, hour int) ledger.Instant {
		return ledger.InstantOf(time.Date(2040, 3, day, hour, 0, 0, 0, berlin))
	}
	object := convert.Link(ledger.LinkSpec{Name: "l", Capacity: 10 * ledger.Gbps})
	object.Spec.Outages = []v1alpha1.Outage{{StartTime: convert.Time(march(25, 12)), EndTime: convert.Time(march(25, 13)), Reason: "works"}}
	holder := func(bandwidth ledger.Bandwidth, start, end ledger.Instant) v1alpha1.PathReservation {
		spec := v1alpha1.PathReservationSpec{StartTime: convert.Time(start)}
		return v1alpha1.PathReservation{Spec: spec, Status: v1alpha1.PathReservationStatus{Phase: v1alpha1.PhaseAdmitted, Grant: &v1alpha1.Grant{
			Path: []v1alpha1.LinkName{"other"}, ReturnPath: []v1alpha1.LinkName{"l"}, Bandwidth: convert.Quantity(bandwidth), StartTime: *convert.Time(start), EndTime: convert.Time(end),
		}}}
	}
	now := march(24, 21).Time().In(berlin)
	streams, _, out, _ := genericiooptions.NewTestIOStreams()
	holders := []v1alpha1.PathReservation{holder(ledger.Kbps, march(24, 22), march(25, 4)), holder(10*ledger.Gbps, march(25, 6), march(25, 7))}
	holders[0].UID, holders[1].UID = "night", "morning"
	(&app{IOStreams: streams}).printCalendar(calendarOf(&forecast.Snapshot{Links: []v1alpha1.Link{*object}, Reservations: holders}, now, 2), now)
	says(t, out.String(), `
            00    03    06    09    12    15    18    21      FREE
Sat Mar 24                                            ··▁▁▁▁  9.999999G to 10G
Sun Mar 25  ▁▁▁▁  ▁▁····██··········××······················  0 to 10G
`, "from Sun Mar 25 2040 12:00 until Sun Mar 25 2040 13:00: works")
}

func TestNoRatioIsGivenAgainstABoundThatSaysNothing(t *testing.T) {
	manifests := link("l", "capacity: 10G") + pres(created("never", 0), "path: [l], bandwidth: 11G")
	says(t, run(t, manifests, "simulate -f -"), "at most 1.00 times the best possible")
	// Only four of these fit their range, but there is no instant that any of them cannot avoid.
	for i := range 30 {
		manifests += pres(created(fmt.Sprint("r", i), 0), "path: [l], bandwidth: 10G, duration: 1h, endTime: "+at(4))
	}
	for _, command := range []string{"simulate -f -", "simulate -f - --compare", "report -f - -o -"} {
		if output := run(t, manifests, command); !strings.Contains(output, "leaves out the choice of slots") || strings.Contains(output, "27.00") {
			t.Errorf("%s gives:\n%s", command, output)
		}
	}
}
