package rig

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// protocol is as much of a wire protocol as it takes to find the points.
type protocol interface {
	// request reads one request. Most are at no point.
	request(*bufio.Reader) ([]byte, Point, error)
	reply(*bufio.Reader) ([]byte, error)
	answers(reply, request []byte) bool
}

// readFrame reads a message whose head ends in its length. That length may
// count some bytes of the head.
func readFrame(from *bufio.Reader, head, counted int) ([]byte, error) {
	start, err := from.Peek(head)
	if err != nil {
		return nil, err
	}
	frame := make([]byte, head-counted+int(binary.BigEndian.Uint32(start[head-4:])))
	_, err = io.ReadFull(from, frame)
	return frame, err
}

// postgresWire follows one connection without TLS.
type postgresWire struct{ started, inBatch, copied bool }

func (w *postgresWire) request(from *bufio.Reader) ([]byte, Point, error) {
	if !w.started {
		w.started = true
		startup, err := readFrame(from, 4, 4) // the only message with no type
		return startup, "", err
	}
	const query, parse, copyDone = 'Q', 'P', 'c'
	message, err := readFrame(from, 5, 4)
	switch {
	case err != nil:
	case message[0] == parse && bytes.Contains(message, []byte("nextval('audit.batches")):
		w.inBatch = true
		return message, Fence, nil
	case message[0] == copyDone && w.inBatch: // the sealer copies too
		w.copied = true
		return message, Copy, nil
	case message[0] == query && bytes.HasPrefix(message[5:], []byte("BEGIN")):
		w.inBatch, w.copied = false, false
	case message[0] == query && w.copied && bytes.EqualFold(message[5:], []byte("commit\x00")):
		return message, Commit, nil
	}
	return message, "", err
}

func (*postgresWire) reply(from *bufio.Reader) ([]byte, error) {
	if _, err := from.Peek(1); err != nil {
		return nil, err
	}
	reply := make([]byte, from.Buffered())
	_, err := io.ReadFull(from, reply)
	return reply, err
}

// The client sends COMMIT only when it has all earlier replies.
func (*postgresWire) answers(_, _ []byte) bool { return true }

// kafkaWire advertises the proxy in place of each broker, so that any cluster
// will do as it is. Wherever a reply names a broker, the port follows the host.
type kafkaWire struct{ addresses [][2][]byte }

var kafkaPoints = map[kmsg.Key]Point{kmsg.Produce: Produce, kmsg.TxnOffsetCommit: TxnOffsetCommit, kmsg.EndTxn: EndTxn}

func (*kafkaWire) request(from *bufio.Reader) ([]byte, Point, error) {
	frame, err := readFrame(from, 4, 0)
	// The transactional id, which comes first, tells the two loops apart.
	if err != nil || !bytes.Contains(frame[:min(len(frame), 256)], []byte(".ingest-")) {
		return frame, "", err
	}
	return frame, kafkaPoints[kmsg.Key(binary.BigEndian.Uint16(frame[4:]))], nil
}

func (w *kafkaWire) reply(from *bufio.Reader) ([]byte, error) {
	frame, err := readFrame(from, 4, 0)
	for _, address := range w.addresses {
		if bytes.Contains(frame, address[0]) {
			frame = bytes.ReplaceAll(frame, address[0], address[1])
		}
	}
	return frame, err
}

// A reply carries its request's correlation id.
func (*kafkaWire) answers(reply, request []byte) bool { return bytes.Equal(reply[4:8], request[8:12]) }
