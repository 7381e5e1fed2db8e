package controllers

import (
	"strings"
	"testing"
	"time"

	"wayleave.dev/wayleave/internal/engine"
)

func TestZeroOptionsGiveTheDocumentedDefaults(t *testing.T) {
	got, err := new(Options).engineConfig()
	if want := (engine.Config{Policy: engine.Randomized, Seed: got.Seed, RejectedMemory: time.Hour}); got != want || err != nil {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
	if again, _ := new(Options).engineConfig(); again.Seed == got.Seed {
		t.Errorf("got the seed %d twice", got.Seed)
	}
}

func TestAnExplicitZeroIsKept(t *testing.T) {
	options := Options{Policy: "paper", Seed: new(uint64), RejectedMemory: new(time.Duration), RequireQuota: true}
	got, err := options.engineConfig()
	if want := (engine.Config{Policy: engine.Paper, RequireQuota: true}); got != want || err != nil {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
}

func TestAnUnknownPolicyIsRefused(t *testing.T) {
	if err := Setup(t.Context(), nil, Options{Policy: "fair"}); err == nil || !strings.Contains(err.Error(), `unknown policy "fair"`) {
		t.Errorf("got %v", err)
	}
}
