package validate

import (
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

func TestARefusalNamesAnotherSpellingOfItsField(t *testing.T) {
	for _, c := range []struct {
		reason               schemas.Reason
		message, extra, want string
	}{
		{schemas.ReasonMissingID, "source.sourceId is missing", "source.source_id", "has source.source_id,"},
		{schemas.ReasonMissingID, "target.targetId is missing", "target.TARGETID", "has target.TARGETID,"},
		{schemas.ReasonMissingID, "target.targetId is missing", "source.source_id", ""},
		{schemas.ReasonMissingDetail, "detail.x is missing", "Detail.secret", "has Detail,"},
		{schemas.ReasonUnknownService, "service: is missing", "SERVICE", "has SERVICE,"},
		{schemas.ReasonUnknownService, "service: is missing", "service.@type", ""},
	} {
		e := &event.Event{AuditEventV1: schemas.AuditEventV1{Extra: schemas.Attributes{{Key: c.extra}}}}
		err := explain(schemas.Refuse(c.reason, "%s", c.message), e)
		_, hint, _ := strings.Cut(err.Error(), c.message)
		if reasonOf(err) != c.reason || !strings.Contains(hint, c.want) || c.want == "" && hint != "" || strings.Contains(hint, "secret") {
			t.Errorf("with %s: got %v", c.extra, err)
		}
	}
}

func TestATimeIn1970NamesItsUnit(t *testing.T) {
	now := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	for want, read := range map[string]time.Time{
		"milliseconds as microseconds":  time.UnixMicro(now.UnixMilli()),
		"seconds given as microseconds": time.UnixMicro(now.Unix()),
		"milliseconds as nanoseconds":   time.Unix(0, now.UnixMilli()),
		"seconds given as nanoseconds":  time.Unix(0, now.Unix()),
		"never set":                     time.Unix(0, 0),
	} {
		if got := unitHint(read.UTC()); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
