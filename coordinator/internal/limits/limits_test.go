package limits_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/limits"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/schema"
)

func forType(request schema.TypeLimitsRequest) schema.LimitsRequest {
	return schema.LimitsRequest{Types: map[string]schema.TypeLimitsRequest{"mail": request}}
}

func TestRequestsOverlayTheDefaults(t *testing.T) {
	s := limits.Settings{Defaults: forType(schema.TypeLimitsRequest{Running: new(5), PerKey: new(2)})}
	for _, step := range []struct {
		name    string
		request schema.TypeLimitsRequest
		changed bool
		want    schema.TypeLimits
	}{
		{"an empty request", schema.TypeLimitsRequest{}, false, schema.TypeLimits{Running: 5, PerKey: 2}},
		{"zero lifts a default", schema.TypeLimitsRequest{Running: new(0)}, true, schema.TypeLimits{PerKey: 2}},
		{"the same again", schema.TypeLimitsRequest{Running: new(0)}, false, schema.TypeLimits{PerKey: 2}},
		{"a pause", schema.TypeLimitsRequest{Paused: new(true)}, true, schema.TypeLimits{PerKey: 2, Paused: true}},
		{"a reset keeps the pause", schema.TypeLimitsRequest{Reset: true}, true, schema.TypeLimits{Running: 5, PerKey: 2, Paused: true}},
		{"the pause ends", schema.TypeLimitsRequest{Paused: new(false)}, true, schema.TypeLimits{Running: 5, PerKey: 2}},
	} {
		changed, err := s.Set(forType(step.request))
		if got := s.InForce().Types["mail"]; err != nil || changed != step.changed || got != step.want {
			t.Fatalf("%s: got %+v, changed %v, error %v; want %+v, changed %v", step.name, got, changed, err, step.want, step.changed)
		}
	}
	if len(s.Live.Types) != 0 {
		t.Errorf("a type without limits of its own is still stored: %+v", s.Live.Types)
	}
}

func TestLimitedTypesAreBounded(t *testing.T) {
	full := schema.LimitsRequest{Types: map[string]schema.TypeLimitsRequest{}}
	for i := range schema.MaxLimitedTypes {
		full.Types[fmt.Sprint("type", i)] = schema.TypeLimitsRequest{Running: new(1)}
	}
	var s limits.Settings
	if _, err := s.Set(full); err != nil {
		t.Fatal(err)
	}
	if changed, err := s.Set(forType(schema.TypeLimitsRequest{Running: new(1)})); changed || err == nil {
		t.Errorf("one type too many: changed %v, error %v", changed, err)
	}
}

func TestThrottleIsToldEveryLimitThatItEnforces(t *testing.T) {
	s := limits.Settings{
		Defaults: schema.LimitsRequest{Global: new(9), Batch: new(8)},
		Live: forType(schema.TypeLimitsRequest{
			Running: new(5), PerKey: new(2), Rate: &schema.Rate{Count: 3, Per: time.Minute}, Selection: new(schema.SelectionPack), Paused: new(true),
		}),
	}
	want := throttle.TypeLimits{Running: 5, PerKey: 2, Rate: 3, Per: time.Minute, Paused: true, Selection: throttle.Pack}
	if got := s.ForThrottle(7); got.Revision != 7 || got.Running != 9 || got.Batch != 8 || got.Types["mail"] != want {
		t.Errorf("the throttle is told %+v", got)
	}
}
