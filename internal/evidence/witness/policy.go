package witness

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Policy is what an auditor asks of witnesses. A nil Policy asks nothing.
type Policy struct {
	// Origin has the ledger's id, and the era that the auditor has accepted. A witness keeps each
	// origin apart, so without it the key's holder could begin a new history under a new one.
	Origin    *ledger.Checkpoint
	Witnesses []*Witness
	Quorum    int
	// MaxAge is how old a stored cosignature may be, and an event that has none.
	MaxAge time.Duration
}

// checkOrigin reports whether the report's checkpoint is of the auditor's ledger, and of no later
// era than the auditor knows.
func (p *Policy) checkOrigin(report *verify.Report) bool {
	switch head := report.Checkpoint; {
	case head.Ledger != p.Origin.Ledger:
		report.Find(nil, "this is the ledger %s, and the trust file is for %s: the log was replaced, or is another one", head.Ledger, p.Origin.Ledger)
	case head.Era > p.Origin.Era:
		report.Find(nil, "the ledger was resumed as era %d, and the trust file is for era %d. Witnesses do not compare eras, so history may have been rewritten. "+
			"Once you know why it was resumed, change the origin in the trust file to %s", head.Era, p.Origin.Era, head.Origin())
	default:
		return true
	}
	return false
}

// reach returns how many statements a quorum has cosigned, given one checkpoint for each witness
// that counts. It is false if there are too few.
func (p *Policy) reach(cosigned []*ledger.Checkpoint) (size int64, quorum bool) {
	if len(cosigned) < p.Quorum {
		return 0, false
	}
	slices.SortFunc(cosigned, func(a, b *ledger.Checkpoint) int { return cmp.Compare(b.Size, a.Size) })
	return cosigned[p.Quorum-1].Size, true
}

// reportReach says how far a quorum has cosigned, or returns an error if there is no quorum.
func (p *Policy) reportReach(report *verify.Report, cosigned []*ledger.Checkpoint) (int64, error) {
	size, quorum := p.reach(cosigned)
	if !quorum {
		return 0, fmt.Errorf("%d witnesses vouch for it, and the trust file's quorum is %d", len(cosigned), p.Quorum)
	}
	newest := slices.MaxFunc(cosigned, func(a, b *ledger.Checkpoint) int { return a.Time.Compare(b.Time) }).Time
	report.Notice("the log is cosigned up to statement %d of %d by a quorum of %d of the %d witnesses; the newest cosignature is of %s, and %s old",
		size, report.Checkpoint.Size, p.Quorum, len(p.Witnesses), newest.Format(time.RFC3339), ageOf(newest))
	return size, nil
}

func ageOf(t time.Time) time.Duration { return max(time.Since(t), 0).Round(time.Second) }
