//go:build realkafka

package viewer_test

import (
	"cmp"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
)

func unseenCharactersAreSpelledOut(s *suite) {
	for id, want := range map[string]string{
		"emp-7\r": "emp-7U+000D", "emp\t-\n7": "empU+0009-U+000A7", "e\u00admp\u2060-7": "eU+00ADmpU+2060-7",
		"emp-7\U000e0041": "emp-7U+E0041", "emp\u200d-7\ufe0f": "empU+200D-7U+FE0F",
		// These are ordinary spelling, and stay as they are.
		"می\u200cرود 👩\u200d💻 ❤\ufe0f 7\ufe0f\u20e3 葛\U000e0100": "",
	} {
		event := s.send(func(c *checker.Content) { c.SourceID, c.Message = id, "one\r\n\ttwo\u2060" })
		s.open("?event="+event, s.viewer)
		s.see(".panel .actor")
		if got, want := eval[string](s.tab, `$('.panel .actor bdi').textContent`), cmp.Or(want, id); got != want {
			s.Errorf("the id %+q shows as %+q, want %+q", id, got, want)
		}
		if !eval[bool](s.tab, `$('.panel').textContent.includes(%s)`, "one\r\n\ttwoU+2060") {
			s.Error("a message must keep its lines, and hide nothing else")
		}
	}
}
