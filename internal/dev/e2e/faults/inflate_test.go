package faults

import (
	"bytes"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// batcher sends each call's records as one compressed batch, however far that
// inflates. A client would refuse to build it.
type batcher struct {
	*rig.Deployment
	t *testing.T
}

// unread expects a dead letter that holds only a stand-in for the record.
func unread(r rig.Record) rig.Record { return r.Refused("too_large", "its bytes are only in Kafka") }

func (b batcher) client(codec kgo.CompressionCodec, more ...kgo.Opt) *kgo.Client {
	return b.NewClient(append(more, kgo.ProducerBatchCompression(codec), kgo.ProducerBatchMaxBytes(512<<20),
		kgo.BrokerMaxWriteBytes(1<<30), kgo.ManualFlushing())...)
}

func (b batcher) send(client *kgo.Client, partition int32, records ...rig.Record) {
	sent, failures := make([]*kgo.Record, len(records)), kgo.AbortingFirstErrPromise(client)
	for i, r := range records {
		sent[i] = &kgo.Record{Topic: b.Commands[0], Partition: partition, Value: r.Value, Headers: r.Headers}
		client.Produce(b.t.Context(), sent[i], failures.Promise())
	}
	b.Must(client.Flush(b.t.Context()))
	b.Must(failures.Err())
	for i, r := range records {
		if r.Want.Mentions == unread(r).Want.Mentions {
			sent[i].Value, sent[i].Headers = nil, []kgo.RecordHeader{{Key: "auditsink-unread"}}
		}
		b.Input.Add(sent[i], r.Want)
	}
}

func padded(d *rig.Deployment, size int) rig.Record {
	c := rig.Viewed("acc-1")
	c.Message = strings.Repeat("x", size)
	return d.Command(c)
}

var codecs = []kgo.CompressionCodec{kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression()}

// manyPadded returns n commands, each with an id of its own.
func manyPadded(d *rig.Deployment, n, size int) (records []rig.Record) {
	for range n {
		records = append(records, padded(d, size))
	}
	return records
}

func TestOnlyARecordThatItselfInflatesTooFarIsADeadLetter(t *testing.T) {
	t.Parallel()
	server := ownPostgres(t)
	d := deploy(t, rig.Config{Partitions: 1, DatabaseURL: server.URL()})
	b, low := batcher{d, t}, []string{"--max-inflated-bytes=500000", "--max-record-bytes=500000"}
	p := d.Start(low...)
	d.Must(server.Backup(t.Context()))

	bomb := rig.Record{Value: bytes.Repeat([]byte{'x'}, 2<<20)}
	retry := []string{"dead-letters", "retry"}
	for i, codec := range codecs {
		b.send(b.client(codec), 0, padded(d, 400_000), unread(bomb), padded(d, 400_000), unread(padded(d, 600_000)), padded(d, 1))
		retry = append(retry, checker.Place{Topic: d.Commands[0], Offset: int64(5*i + 3)}.String())
	}
	b.send(b.client(kgo.ZstdCompression()), 0, unread(rig.Record{Headers: make([]kgo.RecordHeader, 100_000)}))
	transactional := b.client(kgo.ZstdCompression(), kgo.TransactionalID(d.Group+".producer"))
	for end, records := range map[kgo.TransactionEndTry][]rig.Record{
		kgo.TryAbort:  {{Value: bomb.Value}, {Value: padded(d, 1).Value}},
		kgo.TryCommit: append(manyPadded(d, 3, 400_000), unread(bomb)),
	} {
		d.Must(transactional.BeginTransaction())
		b.send(transactional, 0, records...)
		d.Must(transactional.EndTransaction(t.Context(), end))
	}
	d.Verify()

	t.Log("a refill gives them the same dispositions, even under a higher limit")
	p.Stop()
	restore(t, d, server)
	d.Start()
	flows(d)

	t.Log("and then a retry reads them from Kafka")
	d.Run(retry...)
	d.Input.Retried("too_large")
	d.Verify()
}

func TestOneLargeBatchLandsOnceThroughKillsRebalancesAndARefill(t *testing.T) {
	t.Parallel()
	server := ownPostgres(t)
	d := deploy(t, rig.Config{Partitions: 1, DatabaseURL: server.URL(), Env: []string{"AUDITSINK_WORKERS=1", "AUDITSINK_BATCH_RECORDS=100"}})
	b, first := batcher{d, t}, launch(d, "first")
	first.AwaitReady()
	d.Must(server.Backup(t.Context()))
	const n = 1700
	stored := func() int64 {
		return rig.Value[int64](d, `SELECT count(*) FROM audit.events WHERE kafka_topic = $1`, d.Commands[0])
	}
	// holdNext lets one of auditsink's batches through, and holds a later one between its two commits.
	trap := first.Trap(rig.Boundary{Point: rig.TxnOffsetCommit})
	holdNext := func() {
		for before := stored(); stored() < before+200; trap.Await() {
			held := trap
			trap = first.Trap(rig.Boundary{Point: rig.TxnOffsetCommit})
			held.Release()
		}
		if stored() == n {
			t.Fatal("the batch ended before the fault")
		}
	}
	b.send(b.client(kgo.GzipCompression()), 0, manyPadded(d, n, 10_000)...)
	trap.Await()
	holdNext()
	first.Kill()
	trap.Drop()

	trap = first.Trap(rig.Boundary{Point: rig.TxnOffsetCommit})
	first.relaunch()
	trap.Await()
	holdNext()
	launch(d, "second")
	awaitMembers(d, 2)
	trap.Release()
	d.Verify()

	restore(t, d, server)
	flows(d)
	d.Run("reconcile")
}
