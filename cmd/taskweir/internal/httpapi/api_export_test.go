package httpapi

import (
	"maps"
	"slices"
)

// Endpoints returns the patterns of the /v1 routes, sorted.
func Endpoints() []string { return slices.Sorted(maps.Keys(api{}.endpoints())) }
