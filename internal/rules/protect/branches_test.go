package protect

import (
	"slices"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/rules/origin"
)

func TestTheNameOfABranchFollowsItsFieldsRule(t *testing.T) {
	p := newPolicy(t)
	for path, want := range map[string]enums.Treatment{
		"detail.pin.@type": enums.Drop,
		"detail.@type":     enums.Keep,
		"extra.target.targetMetaAttributes.customerId.@type": enums.Encrypt,
		"extra.target.targetMetaAttributes.ROLE.@type":       enums.Keep,
		"extra.detail.pin.@type":                             enums.Keep,
	} {
		if got := p.Treatment(path); got != want {
			t.Errorf("%s: got %d, want %d", path, got, want)
		}
	}
}

func TestAProtectedLetterKeepsWhichEntriesNameBranches(t *testing.T) {
	p, e := newPolicy(t), eventWith("x")
	e.Fingerprints.Branches = []string{"detail.c"}
	_, c, err := p.Keys.Open(deadLetter(p.Protected(uuid.Nil, e, origin.Proof{}, new(kgo.Record))))
	must(t, err)
	if got := c.Event().Fingerprints.Branches; !slices.Equal(got, []string{"detail.c"}) {
		t.Errorf("got %q", got)
	}
}
