package spelling

import "testing"

func TestEachKindOfSlipIsOneEdit(t *testing.T) {
	for typed, want := range map[string]int{"søren": 0, "sren": 1, "sørren": 1, "soren": 1, "sröen": 2, "srøen": 1, "": 5} {
		if got, back := Edits(typed, "søren"), Edits("søren", typed); got != want || back != want {
			t.Errorf("%q takes %d edits, and %d back, want %d", typed, got, back, want)
		}
	}
}
