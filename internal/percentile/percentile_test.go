package percentile

import "testing"

func TestOf(t *testing.T) {
	t.Parallel()
	for percent, want := range map[int]int{0: 10, 20: 10, 21: 20, 50: 30, 99: 50, 100: 50} {
		if got := Of([]int{50, 10, 40, 20, 30}, percent); got != want {
			t.Errorf("percentile %d is %d, want %d", percent, got, want)
		}
	}
}
