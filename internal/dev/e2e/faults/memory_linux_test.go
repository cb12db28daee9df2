package faults

import (
	"bytes"
	"crypto/rand"
	wire "encoding/binary"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/schemas"
)

const memoryCap = 256_000_000

var (
	backlogSize = flag.Int("backlog", 20_000, "ordinary records in the memory test")
	inflatedMB  = flag.Int("inflated", 60, "megabytes in each codec's batch of the memory test")
)

// Each backlog waits whole for a new process with the default settings.
func TestBacklogsAtTheSizeLimitsStayUnderTheMemoryCap(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	// The race detector's own memory would drown what is measured.
	d.Config.Binary = filepath.Join(t.TempDir(), "auditsink")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", d.Config.Binary, "../../../../cmd/auditsink").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	b := batcher{d, t}
	zstd := b.client(kgo.ZstdCompression())
	// withArray is a command with one more field: an array that claims n items, which take no bytes.
	nulls := d.Register("nulls", strings.Replace(schemas.CommandV1, `"fields": [`,
		`"fields": [{"name": "many", "type": {"type": "array", "items": "null"}},`, 1))
	withArray := func(n int64) rig.Record {
		c := rig.Viewed("acc-1")
		r := d.Command(c)
		r.Value = rig.Frame(nulls.ID, slices.Concat(wire.AppendVarint(nil, n), []byte{0}, r.Value[5:]))
		c.Extra = checker.Map{}
		for i := range min(n, 10_000) {
			c.Extra[fmt.Sprint("many.", i)] = nil
		}
		return r.Becomes(c)
	}

	for _, backlog := range []struct {
		name string
		send func()
	}{
		{"tiny records that claim or decode to a lot", func() {
			d.Send(slices.Repeat([]rig.Record{{Value: withArray(1 << 40).Value, Want: checker.Want{Reason: "too_large"}}}, 1000)...)
			d.Send(slices.Repeat([]rig.Record{withArray(9000)}, 400)...)
		}},
		{"records of nearly 1 MiB", func() {
			noise := make([]byte, 990_000)
			_, _ = rand.Read(noise)
			noise[0] = 'x'
			for range 20 {
				d.Send(rig.Record{Value: noise}.Refused("bad_framing", ""), padded(d, 990_000))
			}
		}},
		{"batches that inflate to 300 MB, alone or together", func() {
			b.send(zstd, 0, slices.Repeat([]rig.Record{unread(rig.Record{Value: bytes.Repeat([]byte{'x'}, 30<<20)})}, 10)...)
			again := padded(d, 900_000)
			for i := range int32(20) {
				b.send(zstd, i%2, slices.Repeat([]rig.Record{again}, 17)...)
			}
		}},
		{"14,000 records of 1 KB in one gzip batch", func() { b.send(b.client(kgo.GzipCompression()), 0, manyPadded(d, 14_000, 1000)...) }},
		{"a batch of valid records in each codec", func() {
			// Snappy and LZ4 do not get these into the usual megabyte.
			_, err := d.Admin.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: "max.message.bytes", Value: new("50000000")}}, d.Commands[0])
			d.Must(err)
			again := slices.Repeat([]rig.Record{padded(d, 100_000)}, *inflatedMB*10)
			for i, codec := range codecs {
				b.send(b.client(codec), int32(i), again...)
			}
		}},
		{"ordinary traffic", func() { d.Must(d.Stream(t.Context(), d.Traffic(1, *backlogSize))) }},
	} {
		backlog.send()
		p := d.Start()
		d.Drain()
		peak := peakMemory(d, p)
		p.Stop()
		if t.Logf("%s: %d MB", backlog.name, peak/1e6); peak > memoryCap {
			t.Errorf("%s took more than %d MB", backlog.name, memoryCap/1_000_000)
		}
	}
	d.Verify()
}

func peakMemory(d *rig.Deployment, p *rig.Process) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	d.Must(err)
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int
	_, err = fmt.Sscan(peak, &kibibytes)
	d.Must(err)
	return kibibytes << 10
}
