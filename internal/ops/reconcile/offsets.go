package reconcile

import (
	"hash/crc32"

	"github.com/google/uuid"
)

// flag is one fact about an input offset. The first group comes from the input topic,
// the second from Postgres, and the third from the output topics.
type flag uint16

const (
	input        flag = 1 << iota // a committed record
	retryRequest                  // a request to retry, which has no disposition of its own
	removed                       // deleted from the input before it could be read
	reused                        // a retired log had a record at this offset too

	eventRow
	duplicateRow
	deadLetterRow
	retrySucceeded // the dead letter has become an event
	orphan         // the row refers to an event that is not stored
	contradicted   // the row says of the record what the input or the log does not

	eventRecord
	deadLetterRecord
	mayHaveExpired       // retention may have removed its dead letter from the topic
	eventLost            // no record of the events topic has the event's id
	swappedWithDuplicate // a refill swapped this duplicate with its event, whose record still names this offset
)

// offsetState is all that is kept for one offset, in eight bytes: the flags that were
// added at least once, and those that were added more than once.
type offsetState struct {
	once, twice flag
	// id is a checksum of the event id that the events topic has for this offset. For
	// a reused offset it is instead that of the id derived from the input record.
	id uint32
}

func checksum(id uuid.UUID) uint32 { return crc32.ChecksumIEEE(id[:]) }

func (t *offsetState) add(m flag) {
	t.twice |= t.once & m
	t.once |= m
}

// has reports whether any of the flags is set.
func (t *offsetState) has(m flag) bool { return t.once&m != 0 }

// problems returns what is wrong with an offset, in Postgres and on the topics.
func (t *offsetState) problems() (found []Problem) {
	note := func(p Problem, is bool) {
		if is {
			found = append(found, p)
		}
	}
	const rows = eventRow | duplicateRow | deadLetterRow
	if !t.has(input) {
		note(NoInput, t.has(rows|eventRecord|deadLetterRecord))
		return found
	}
	lost := !t.has(rows|retryRequest) || t.has(orphan) || t.has(retrySucceeded) && !t.has(eventRow)
	note(MissingInPostgres, lost)
	note(AlteredInPostgres, t.has(contradicted))
	note(TwiceInPostgres, t.twice&rows != 0 ||
		t.has(duplicateRow) && t.has(eventRow|deadLetterRow) || t.has(eventRow) && t.has(deadLetterRow) && !t.has(retrySucceeded))
	note(MissingOnTopic, t.has(eventLost) || t.has(deadLetterRow) && !t.has(deadLetterRecord|mayHaveExpired))
	note(TwiceOnTopic, t.twice&(eventRecord|deadLetterRecord) != 0)
	note(OtherDispositionOnTopic, !lost &&
		(t.has(eventRecord) && !t.has(eventRow|swappedWithDuplicate) || t.has(deadLetterRecord) && !t.has(deadLetterRow)))
	return found
}

// addToReport adds the window's offsets to the report.
func (p *pass) addToReport() {
	report := p.report
	for _, s := range p.spans {
		for i := range s.states {
			t := &s.states[i]
			if t.has(reused) && (!t.has(input) || t.has(duplicateRow|deadLetterRow|retryRequest) && !t.has(retrySucceeded)) {
				// This record made no event, so one at its offset is the retired log's.
				t.once &^= eventRow | eventRecord | eventLost
				t.twice &^= eventRow | eventRecord
			}
			if t.has(removed) {
				report.Removed++
				continue
			}
			if t.has(input) {
				report.Records++
			}
			problems := t.problems()
			for _, problem := range problems {
				if report.Problems++; len(report.Findings) < p.Limit {
					report.Findings = append(report.Findings, Finding{s.At(s.From + int64(i)), problem})
				}
			}
			switch {
			case len(problems) > 0:
			case t.has(deadLetterRow):
				report.DeadLetters++
				if !t.has(deadLetterRecord) {
					report.ExpiredLetters++
				}
			case t.has(eventRow):
				report.Events++
			case t.has(duplicateRow):
				report.Duplicates++
			case t.has(retryRequest):
				report.Requests++
			}
		}
	}
}
