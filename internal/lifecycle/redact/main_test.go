package redact

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

func TestMain(m *testing.M) { lifecycletest.Main(m) }

var (
	month     = lifecycletest.Month
	newEvent  = lifecycletest.Event
	wantError = lifecycletest.WantError
)

// requestFor returns a request for some fields of one event, or for all of them.
func requestFor(e *event.Event, fields ...string) *Request {
	return &Request{Filter: filter.Filter{Event: []string{e.EventID}}, Fields: fields, By: event.Operator("dpo"), Reason: "a request"}
}
