package rig

// ForgetDerived makes instances count and index all events again. A test calls it once it has changed
// events by hand, or reconcile and the checker would find that the counts or the word index differ.
func (d *Deployment) ForgetDerived() {
	d.t.Helper()
	// The lock waits for a job's first step, whose row the DELETE would not see.
	_, err := d.DB.Exec(d.t.Context(), `LOCK audit.counting, audit.followers IN EXCLUSIVE MODE; DELETE FROM audit.counting; DELETE FROM audit.followers`)
	d.Must(err)
}
