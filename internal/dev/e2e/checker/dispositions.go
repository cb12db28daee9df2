package checker

import "strings"

const conflictingID = "conflicting_id"

// disposition is what Postgres holds for one record.
type disposition struct {
	events, duplicates int
	eventID            string
	letter             *letter
}

// compareWanted compares a record's disposition in Postgres with the one that was wanted.
func (c *check) compareWanted(s *sent, f *disposition) {
	dispositions, l := f.events+f.duplicates, f.letter
	// A dead letter stays beside the event or the duplicate that a retry made of it.
	resolved := l != nil && l.eventID == f.eventID && (l.state == "landed" && f.events > 0 || l.state == "duplicate" && f.duplicates > 0)
	if l != nil && !resolved {
		dispositions++
	}
	switch {
	case !s.valid && s.reason == "":
		if dispositions > 0 {
			c.Unexpected.add("%s should have left no trace", s.Place)
		}
	case dispositions == 0:
		c.Lost.add("%s has no disposition in Postgres", s.Place)
	case dispositions > 1:
		c.Duplicated.add("%s has %d dispositions in Postgres", s.Place, dispositions)
	case s.reason == "":
		if l != nil && (l.reason != conflictingID || resolved) {
			c.ValidRefused.add("%s was refused as %s: %s", s.Place, l.reason, l.message)
		} else {
			c.compareValid(s, f)
		}
	case l == nil:
		c.WrongDisposition.add("%s was accepted, want %s that mentions %q", s.Place, s.reason, s.mentions)
	case s.retried:
		c.compareValid(s, f)
	case l.reason != s.reason || !strings.Contains(l.message, s.mentions) || l.eventID != "":
		c.WrongDisposition.add("%s is %s as %s: %s; want %s that mentions %q", s.Place, l.state, l.reason, l.message, s.reason, s.mentions)
	}
}

// compareValid takes a valid record with one disposition.
func (c *check) compareValid(s *sent, f *disposition) {
	if f.events == 1 {
		if s.repeats {
			c.WrongDisposition.add("%s is an event, want a duplicate", s.Place)
		}
		return
	}
	repeated, duplicate := f.eventID, f.duplicates == 1
	i, found := c.winners[s.identity]
	same := found && (s.repeats || c.in.records[i].content == s.content)
	switch {
	case !duplicate && (!found || same || f.letter.reason != conflictingID):
		c.ValidRefused.add("%s is %s as %s: %s", s.Place, f.letter.state, f.letter.reason, f.letter.message)
	case !found:
		c.Lost.add("%s counts as a duplicate, but no record with its id is an event", s.Place)
	case duplicate && !same:
		c.Lost.add("%s counts as a duplicate, but its content differs from that of %s", s.Place, c.in.records[i].Place)
	case duplicate && repeated != c.dispositions[i].eventID:
		c.Altered.add("%s counts as a duplicate of %s, want %s", s.Place, repeated, c.dispositions[i].eventID)
	case overtook(&c.in.records[i], s):
		c.WrongDisposition.add("%s lost its id to %s, which came later", s.Place, c.in.records[i].Place)
	}
}

func overtook(winner, loser *sent) bool {
	sameLog := winner.Topic == loser.Topic && winner.Partition == loser.Partition && winner.earlier < 0 && loser.earlier < 0
	return sameLog && !loser.retried && winner.Offset > loser.Offset
}
