package verify

import "testing"

func TestABatchMustStandInTheOrderOnce(t *testing.T) {
	f := newFixture(t)
	const finding, add = "is not in audit.batch_order exactly once", `INSERT INTO audit.batch_order SELECT max(place) + 1, (SELECT max(batch_id) FROM audit.batches) FROM audit.batch_order`
	f.Exec(`DELETE FROM audit.batch_order WHERE batch_id = (SELECT max(batch_id) FROM audit.batches)`)
	f.wantTampered(finding)
	f.Exec(add)
	f.wantIntact("")
	f.Exec(`ALTER TABLE audit.batch_order DROP CONSTRAINT batch_order_once; ` + add)
	f.wantTampered(finding)
}
