package ledger

import "testing"

func TestWhatAnEditAsksFor(t *testing.T) {
	held := Window{Start: 100, End: 200}
	type want struct {
		window               Window
		inPlace, roams, ends bool
	}
	for name, tc := range map[string]struct {
		asked  Window
		length Seconds
		now    Instant
		want   want
	}{
		"a later end":                        {Window{100, 300}, 0, 50, want{window: Window{100, 300}, inPlace: true}},
		"another start":                      {Window{60, 200}, 0, 50, want{window: Window{60, 200}}},
		"an earlier start, once open":        {Window{60, 200}, 0, 150, want{window: held, inPlace: true}},
		"a later start, once open":           {Window{170, 200}, 0, 150, want{window: Window{170, 200}}},
		"an end that has passed":             {Window{100, 140}, 0, 150, want{window: Window{100, 140}, inPlace: true, ends: true}},
		"a range with the held start":        {Window{0, 500}, 30, 50, want{window: Window{100, 130}, inPlace: true, roams: true}},
		"a range without it":                 {Window{0, 120}, 30, 50, want{window: Window{50, 80}, roams: true}},
		"a length counts from an open start": {Window{0, 500}, 30, 150, want{window: Window{100, 130}, inPlace: true, ends: true}},
	} {
		edit := Ask{Window: tc.asked, Length: tc.length}.Edit(held, tc.now)
		if got := (want{edit.Window, edit.InPlace, edit.Roams, edit.Ends}); got != tc.want {
			t.Errorf("%s: got %+v, want %+v", name, got, tc.want)
		}
		if !edit.Roams && edit.Ask.Window != edit.Window {
			t.Errorf("%s: the ask to check has the window %v, want %v", name, edit.Ask.Window, edit.Window)
		}
	}
}
