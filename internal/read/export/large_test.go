package export

import (
	"io"
	"slices"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/query"
)

func TestALargeExportIsRecordedAsItGrows(t *testing.T) {
	defer func(usual int) { largeExport = usual }(largeExport)
	largeExport = 2
	db := threeEvents(t)
	for _, limit := range []int{2, 3} {
		direct, err := NewDirect(Job{Search: &query.Search{}, Format: "csv", Limit: limit}, event.Operator("quinn"))
		readtest.Must(t, err)
		readtest.Must(t, direct.Run(t.Context(), query.Reader{Store: db.Store}, func(write func(io.Writer) error) error { return write(io.Discard) }, io.Discard))
	}
	var got []string
	for _, e := range db.TakeOwnEvents(t) {
		readtest.Must(t, event.CheckOwn(&e))
		events, _ := e.Detail.Get("events")
		got = append(got, e.Action+" "+events)
	}
	if want := []string{"AUDITSINK_EVENTS_EXPORTED ", "AUDITSINK_EVENTS_EXPORTED ", "AUDITSINK_EXPORT_GREW 2"}; !slices.Equal(got, want) {
		t.Errorf("the records are %q, want %q", got, want)
	}
}
