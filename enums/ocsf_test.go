package enums

import (
	"strings"
	"testing"
)

func withOCSF(t *testing.T, value string) string { return write(t, addition+"    ocsf: "+value+"\n") }

func TestEveryBuiltInActionHasAnOCSFClass(t *testing.T) {
	c := mustLoad(t, strings.Split(builtinNames(), ", ")...)
	for _, action := range c.Actions() {
		if c.OCSFType(action.Name) < 100 {
			t.Errorf("%s has the type %d", action.Name, c.OCSFType(action.Name))
		}
	}
}

func TestOCSFTypeIsOptionalAndPartOfTheDigest(t *testing.T) {
	plain := write(t, addition)
	without, with := mustLoad(t, "bank", plain), mustLoad(t, "bank", withOCSF(t, "{class: entity_management, activity: suspend}"))
	if without.OCSFType("CARD_FROZEN") != 0 || with.OCSFType("CARD_FROZEN") != 300412 || with.Digest() == without.Digest() {
		t.Errorf("the types are %d and %d, or the digest is the same", without.OCSFType("CARD_FROZEN"), with.OCSFType("CARD_FROZEN"))
	}
	for _, spelling := range []string{"{class: Entity Management, activity: Suspend}", "{class: 3004, activity: 12}"} {
		path := withOCSF(t, spelling)
		if mustLoad(t, "bank", plain, path).Digest() != with.Digest() || mustLoad(t, "bank", path, plain).Digest() != with.Digest() {
			t.Errorf("%s means something else", spelling)
		}
	}
}

func TestBadOCSFTypes(t *testing.T) {
	first := withOCSF(t, "{class: entity_management, activity: suspend}")
	for _, test := range []struct{ value, want string }{
		{"3004", "ocsf needs a class and an activity"},
		{"{class: authentication}", "ocsf needs a class and an activity"},
		{"{class_uid: 3002, activity: 1}", `unknown key "class_uid" in ocsf; the nearest valid one is class`},
		{"{class: [a], activity: 1}", "class must be text"},
		{"{class: dns_activity, activity: 1}", `"dns_activity" is no OCSF class that auditsink writes; choose from: base_event, `},
		{"{class: authentication, activity: login}", `"login" is no activity of the OCSF class authentication; choose from: logon, `},
		{"{class: authentication, activity: 8}", `"8" is no activity`},
		{"{class: authentication, activity: other}", "CARD_FROZEN has another OCSF class or activity at " + first + ":9"},
	} {
		path := withOCSF(t, test.value)
		if _, err := Load("bank", first, path); err == nil || !strings.HasPrefix(err.Error(), path+":9: "+test.want) {
			t.Errorf("%s: got %v, want %s", test.value, err, test.want)
		}
	}
}
