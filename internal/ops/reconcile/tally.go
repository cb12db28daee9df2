package reconcile

import (
	"hash/crc32"

	"github.com/google/uuid"
)

// mark is something that a source says about an offset.
type mark uint16

const (
	input   mark = 1 << iota // a committed record
	request                  // a request to retry, which has no disposition of its own
	removed                  // deleted from the input before it could be read
	reused                   // a retired log had a record at this offset too

	eventRow
	duplicateRow
	letterRow
	landed // the dead letter has become an event
	orphan // the row refers to an event that is not stored

	eventRecord
	letterRecord
	old       // retention may have removed its dead letter from the topic
	eventLost // no record of the events topic has the event's id
	explained // the event record here is that of the event that it repeats
)

// tally is all that is kept of an offset.
type tally struct {
	once, twice mark
	// id is a checksum of the id of the event record, or where the offset is
	// reused, of the id that the input gives.
	id uint32
}

func checksum(id uuid.UUID) uint32 { return crc32.ChecksumIEEE(id[:]) }

func (t *tally) add(m mark) {
	t.twice |= t.once & m
	t.once |= m
}

// has reports whether any of the marks is set.
func (t *tally) has(m mark) bool { return t.once&m != 0 }

// problems returns what is wrong with an offset, in Postgres and on the topics.
func (t *tally) problems() (found []Problem) {
	note := func(p Problem, is bool) {
		if is {
			found = append(found, p)
		}
	}
	const rows = eventRow | duplicateRow | letterRow
	if !t.has(input) {
		note(NoInput, t.has(rows|eventRecord|letterRecord))
		return found
	}
	lost := !t.has(rows|request) || t.has(orphan) || t.has(landed) && !t.has(eventRow)
	note(MissingInPostgres, lost)
	note(TwiceInPostgres, t.twice&rows != 0 ||
		t.has(duplicateRow) && t.has(eventRow|letterRow) || t.has(eventRow) && t.has(letterRow) && !t.has(landed))
	note(MissingOnTopic, t.has(eventLost) || t.has(letterRow) && !t.has(letterRecord|old))
	note(TwiceOnTopic, t.twice&(eventRecord|letterRecord) != 0)
	note(OtherDispositionOnTopic, !lost &&
		(t.has(eventRecord) && !t.has(eventRow|explained) || t.has(letterRecord) && !t.has(letterRow)))
	return found
}

// judge adds the window's offsets to the report.
func (p *pass) judge() {
	report := p.report
	for _, s := range p.spans {
		for i := range s.tallies {
			t := &s.tallies[i]
			if t.has(reused) && (!t.has(input) || t.has(duplicateRow|letterRow|request) && !t.has(landed)) {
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
			case t.has(letterRow):
				report.DeadLetters++
				if !t.has(letterRecord) {
					report.ExpiredLetters++
				}
			case t.has(eventRow):
				report.Events++
			case t.has(duplicateRow):
				report.Duplicates++
			case t.has(request):
				report.Requests++
			}
		}
	}
}
