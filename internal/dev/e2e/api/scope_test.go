package api

import (
	"strings"
	"testing"
)

// scopes follows one scope from the command line to the log. internal/read/api tries scopes on every route.
func (w *suite) scopes(t *testing.T) {
	create := []string{"token", "create", "--name=sam", "--role=viewer", "--scope"}
	for scope, phrase := range map[string]string{"": "expected a search expression", "from:30d": "no relative time", "-servce:cards": "did you mean service?"} {
		w.fails(t, 2, phrase, append(create, scope)...)
	}
	const scope = "-service:cards -action:veiwed -detail.email:x"
	made := w.Try("", append(create, scope, "--catalog=bank,"+w.path("rules.yaml"))...)
	for _, warning := range []string{"did you mean VIEWED?", "add own:false", "a rule encrypts or drops"} {
		contains(t, made.Stderr, warning)
	}
	sam := w.viewer.with(strings.TrimSpace(made.Stdout))
	equal(t, "the scope", get[map[string]string](t, sam, "/me")["scope"], scope)
	contains(t, w.Run("token", "list"), scope)
	equal(t, "the events", targets(get[page](t, sam, "/events?"+seeded).Events), "c b")
	equal(t, "the record", one(t, w.recordsOf(sam.ask(t, 404, "/events/"+idOfA).Response)).Detail["scope"], scope)
	contains(t, one(t, get[page](t, w.viewer, "/events?targetId=sam").Events).Sentence, "with the role viewer and the scope "+scope)
}
