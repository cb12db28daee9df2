package token

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
)

func TestRoles(t *testing.T) {
	for role, includes := range map[Role][]Role{"": nil, "root": nil, Viewer: {Viewer}, Auditor: {Viewer, Auditor}, Admin: {Viewer, Auditor, Admin}} {
		for _, needed := range roles {
			if role.Includes(needed) != slices.Contains(includes, needed) {
				t.Errorf("%q.Includes(%s) is %v", role, needed, role.Includes(needed))
			}
		}
	}
}

func TestNames(t *testing.T) {
	for name, valid := range map[string]bool{
		"vera": true, "山田 太郎": true, "ci/nightly@example.com": true, strings.Repeat("山", 63): true,
		"": false, "-x": false, "vera ": false, "vera\n": false, "a\x1b[2J": false, "a\u202eb": false, strings.Repeat("a", 64): false,
	} {
		if err := CheckName(name); (err == nil) != valid {
			t.Errorf("%q gave %v", name, err)
		}
	}
}

func TestRolesAreReadFromAClaimPath(t *testing.T) {
	var claims map[string]any
	readtest.Must(t, json.Unmarshal([]byte(`{"scope": "a b", "realm": {"roles": ["c", 1, "d"]}, "https://example.com/app": {"roles": "e"}, "n": 1}`), &claims))
	for path, want := range map[string]string{
		"scope": "[a b]", "realm.roles": "[c d]", "https://example.com/app.roles": "[e]", "realm": "[]", "roles": "[]", "scope.a": "[]", "n": "[]",
	} {
		if got := fmt.Sprint(stringList(claim(claims, path))); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}

func TestNoLifetimeIsReadAsForEver(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"8h": 8 * time.Hour, "90d": 90 * day, "65535d": 65535 * day, "1y": 365 * day,
		"0": 0, "0d": 0, "1ns": 0, "-1d": 0, "d": 0, "": 0, "9999999h": 0,
	} {
		if got, err := ParseLifetime(text); got != want || (err == nil) != (want > 0) {
			t.Errorf("%q gave %v, %v; want %v", text, got, err, want)
		}
	}
}
