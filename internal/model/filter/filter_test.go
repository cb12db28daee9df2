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
	now := Time{Time: time.Now()}
	for name, f := range map[string]Filter{
		"to":        {Range: Range{now, now}},
		"event":     {Event: []string{" "}},
		"action":    {Action: []string{"VIEWED", " , "}},
		"outcome":   {Outcome: []string{"FAILURE,FAILED"}},
		"entity":    {Entity: []string{" /c-1"}},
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
		"2026-01-31T00:00:00": false, "01/02/2026": false, "": false, "0": false, "30": false, "+30d": false, "--30d": false, "3M": false,
	} {
		var got Time
		err := got.UnmarshalText([]byte(text))
		if (err == nil) != valid || valid && !got.Equal(time.Date(2026, 1, 31, 0, 0, 0, 0, time.UTC)) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
}

func TestATimeAgoIsCountedBackFromNow(t *testing.T) {
	const day = 24 * time.Hour
	for text, ago := range map[string]time.Duration{"30d": 30 * day, "-30d": 30 * day, "now-1w": 7 * day, "7y": 7 * 365 * day, "1h30m": 90 * time.Minute, "now": 0} {
		var got Time
		before := time.Now().Truncate(time.Microsecond)
		err := got.UnmarshalText([]byte(text))
		if then := got.Add(ago); err != nil || then.Before(before) || then.After(time.Now()) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
}

func TestTheFirstInstantIsABoundLikeAnyOther(t *testing.T) {
	for _, text := range []string{"0001-01-01", "0001-01-01T09:00:00+09:00"} {
		var f Filter
		if err := f.To.UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
		if w, err := f.Where(); err != nil || w.SQL() != "(event_time < $1)" || f.Empty() || f.To.Bound() == nil {
			t.Errorf("%s gave %+v, %v", text, w, err)
		}
		if f.From.Time = time.Now(); f.Check() == nil {
			t.Errorf("%s was accepted as the end of a range from now", text)
		}
	}
}
