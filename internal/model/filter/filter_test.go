package filter

import (
	"errors"
	"fmt"
	"testing"
	"time"
)

func TestValuesStayOutOfTheSQL(t *testing.T) {
	f := Filter{Action: []string{" viewed"}, TargetID: []string{"a'; --", "b"}, Attribute: []string{`role=x"=y`}}
	w, err := f.Where()
	if err != nil {
		t.Fatal(err)
	}
	if want := `(action = $1) AND (target_id = ANY ($2)) AND (source_meta ->> $3::text = $4 OR target_meta ->> $3::text = $4)`; w.SQL() != want {
		t.Errorf("got %s, want %s", w.SQL(), want)
	}
	if got, want := fmt.Sprint(w.Args), `[VIEWED [a'; -- b] ROLE x"=y]`; got != want {
		t.Errorf("got the arguments %s, want %s", got, want)
	}
}

func TestBadPartsAreNamed(t *testing.T) {
	now := Time{time.Now()}
	for name, f := range map[string]Filter{
		"to":        {Range: Range{now, now}},
		"event":     {Event: []string{"7"}},
		"service":   {Service: []string{""}},
		"targetId":  {TargetID: []string{"a\x00"}},
		"attribute": {Attribute: []string{"ROLE"}},
		"detail":    {Detail: []string{"a=\xff"}},
	} {
		_, err := f.Where()
		if bad, ok := errors.AsType[*Error](err); !ok || bad.Name != name {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestTimes(t *testing.T) {
	for text, valid := range map[string]bool{
		"2026-01-31": true, "2026-01-31T00:00Z": true, "2026-01-31T09:00:00.000+09:00": true,
		"2026-01-31T00:00:00": false, "01/02/2026": false, "": false,
	} {
		var got Time
		err := got.UnmarshalText([]byte(text))
		if (err == nil) != valid || valid && !got.Equal(time.Date(2026, 1, 31, 0, 0, 0, 0, time.UTC)) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
}
