package protect

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

func TestStripLeavesNoValueThatHasARule(t *testing.T) {
	e := resetCommand(secret)
	e.Message, e.Target.Meta = secret, schemas.Attributes{{Key: "CUSTOMER_ID", Value: secret}}
	secrets := newPolicy(t).Strip(e)
	if got := string(e.Detail.AppendJSON(nil)); got != `{"a":null,"c":"plain","pin":null}` || e.Message != "" || !e.Target.Meta[0].Null {
		t.Errorf("got %+v", e)
	}
	var paths []string
	for _, s := range secrets {
		paths = append(paths, s.field.Path())
	}
	if !slices.Equal(paths, []string{"target.targetMetaAttributes.CUSTOMER_ID", "detail.a", "message"}) {
		t.Errorf("to be encrypted: %q", paths)
	}
}

func TestTheFirstKeyEncryptsAndAllDecrypt(t *testing.T) {
	old, rotated := newPolicy(t), newPolicy(t)
	rotated.Keys = append(rotated.Keys, old.Keys...)
	must(t, rotated.Keys.Decrypt(stored(t, old, "x")))
	if err := old.Keys.Decrypt(stored(t, rotated, "x")); !errors.Is(err, ErrNoKey) {
		t.Errorf("the old key alone: got %v", err)
	}
}

func TestARuleThatEncryptsNeedsAKey(t *testing.T) {
	if _, err := Load(testCatalogs(t), nil); err == nil || !strings.Contains(err.Error(), "rules:2: a field is to be encrypted") {
		t.Errorf("got %v", err)
	}
}

func TestAKeyGivenInPlaceOfItsFileIsNotPrinted(t *testing.T) {
	if _, err := LoadKeys([]string{keyLabel + secret}); err == nil || strings.Contains(err.Error(), secret) {
		t.Errorf("got %v", err)
	}
}

func TestACorrectionIsProtectedAsWellAsWhatItReplaces(t *testing.T) {
	p := newPolicy(t)
	noRules, err := Load(nil, p.Keys)
	must(t, err)
	e := stored(t, p, "old")
	e.Redacted = []string{"detail.erased"}
	encrypted, plain := e.Detail[0], e.Detail[2]
	for name, c := range map[string]struct {
		policy      *Policy
		old         schemas.Attribute
		value, want string
	}{
		"a plain field":               {p, plain, "new", "plain"},
		"text that looks encrypted":   {p, plain, valuePrefix + "x", "plain"},
		"a redacted field":            {p, schemas.Attribute{Key: "erased", Null: true}, "new", "plain"},
		"an encrypted field":          {p, encrypted, "new", "encrypted"},
		"after the rule was removed":  {noRules, encrypted, "new", "encrypted"},
		"after a rule was added":      {p, schemas.Attribute{Key: "a", Value: "old"}, "new", "encrypted"},
		"the same value again":        {p, encrypted, "old", "unchanged"},
		"a field that is now dropped": {p, schemas.Attribute{Key: "pin", Value: "old"}, "new", "refused"},
		"a field that was dropped":    {noRules, schemas.Attribute{Key: "pin", Null: true}, "new", "refused"},
	} {
		field := event.Field{Prefix: "detail.", Attribute: c.old}
		field.Value, err = c.policy.Correction(e, field, c.value)
		got := "plain"
		switch {
		case err != nil:
			got = "refused"
		case field.Value == c.old.Value:
			got = "unchanged"
		case Encrypted(field.Value):
			got = "encrypted"
		}
		if got != c.want || err == nil && p.Keys.Plain(e, field) != c.value {
			t.Errorf("%s: got %q, %v; want it %s", name, field.Value, err, c.want)
		}
	}
}

func TestAFilterOnAProtectedFieldGetsAWarning(t *testing.T) {
	const customerID = "on source.sourceMetaAttributes.CUSTOMER_ID or target.targetMetaAttributes.CUSTOMER_ID where"
	catalogs := testCatalogs(t)
	for _, c := range []struct {
		filter filter.Filter
		want   string
	}{
		{filter.Filter{}, ""},
		{filter.Filter{Detail: []string{"c=1"}, Entity: []string{"CARD/1"}}, ""},
		{filter.Filter{Detail: []string{"pin=1", "c=1", "a=1", "pin=2"}}, "on detail.a or detail.pin where"},
		{filter.Filter{Attribute: []string{" customer_id =1"}}, customerID},
		{filter.Filter{Attribute: []string{"customerId=1"}}, customerID},
		{filter.Filter{Entity: []string{"customer/1"}}, customerID},
	} {
		got, err := HiddenFieldWarning(&c.filter, catalogs)
		if err != nil || !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("got %q, %v; want %q", got, err, c.want)
		}
	}
}
