package bundle

import "testing"

// A stamp from before an amendment does not cover the amend statement, and Check
// reports a bundle with such a stamp as tampered with.
func TestTheStampOfAnAmendedEventCoversTheAmendment(t *testing.T) {
	f := newFixture(t)
	e := f.AddBatch(1, 1)[0]
	f.sealAndStamp()
	f.Amend(e, correction)
	f.Seal()
	f.wantReport(f.bundle(e), false, "has no time stamp")
	f.AddBatch(1, 1)
	f.sealAndStamp()
	f.wantReport(f.bundle(e), false, "all its events are time-stamped")
}
