package produce

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestASeedRepeatsTheCommandsUntilMidnight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // The fake clock starts at midnight in UTC.
		generate := func(o GenerateOptions) string {
			o.Count, o.Span = 3, time.Hour
			text, err := lines(Generate(o))
			if err != nil || strings.Count(text, "\n") != 3 {
				t.Fatalf("got %s, %v", text, err)
			}
			return text
		}
		seeded, start := GenerateOptions{Seed: new(uint64(1))}, time.Now()
		first := generate(seeded)
		if generate(GenerateOptions{}) == first {
			t.Error("without a seed the commands are the same")
		}
		if time.Sleep(23 * time.Hour); generate(seeded) != first {
			t.Error("later that day the commands differ")
		}
		if time.Sleep(time.Hour); generate(seeded) == first {
			t.Error("the next day has the same commands")
		}
		if seeded.Until = start; generate(seeded) != first {
			t.Error("with the first day's end, the commands differ")
		}
	})
}

func TestWithServiceKeepsACommandsOwnUnlessItOverwrites(t *testing.T) {
	text := line + with(`"action"`, `"service":"own","action"`) + "{"
	for overwrite, want := range map[bool]int{false: 1, true: 2} {
		got, err := lines(WithService(Read("in", strings.NewReader(text), ReadOptions{}), "given", overwrite))
		if strings.Count(got, `"service":"given"`) != want || err == nil {
			t.Errorf("overwrite %t: got %s, %v; want the error of the third command too", overwrite, got, err)
		}
	}
}
