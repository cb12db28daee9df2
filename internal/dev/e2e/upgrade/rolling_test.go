package upgrade

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

const (
	storedRecords = "auditsink_records_total"
	// share is how many records show that an instance does its part. That many
	// hold repeats of commands that the other instance has stored.
	share = 200
)

func TestInstancesAreReplacedUnderLoad(t *testing.T) {
	forEachRelease(t, rig.Config{}, func(s *site) {
		first, second := s.Start(), s.Start()
		stopLoad := s.startLoad()
		s.awaitWork(first)
		s.awaitWork(second)

		// The second instance is busy while main migrates the schema under it.
		second.MayEnd()
		first.Stop()
		s.use(s.main)
		first = s.Start()
		s.awaitWork(first)
		s.awaitWorkOrRefusal("beside main", second)

		// An orchestrator may restart an old instance before its turn has come.
		s.stopIfRunning(second)
		s.use(s.release)
		second = s.Spawn("run")
		s.awaitWorkOrRefusal("after a restart", second)
		s.awaitWork(first)

		s.stopIfRunning(second)
		s.use(s.main)
		s.awaitWork(s.Start())
		stopLoad()

		s.awaitSealed()
		s.t.Log(s.Verify())
		s.Run(s.verifyArgs()...)
		s.Run("reconcile")
	})
}

// startLoad sends about 500 records a second, with repeats, conflicts and junk
// among them, until its result is called.
func (s *site) startLoad() (stop func()) {
	stopped, result := make(chan struct{}), make(chan error, 1)
	go func() {
		pace := time.NewTicker(2 * time.Millisecond)
		defer pace.Stop()
		result <- s.Stream(s.t.Context(), func(yield func(rig.Record) bool) {
			for seed := uint64(1); ; seed++ {
				for record := range s.Traffic(seed, 2000) {
					select {
					case <-stopped:
						return
					case <-pace.C:
					}
					if !yield(record) {
						return
					}
				}
			}
		})
	}()
	wait := sync.OnceValue(func() error {
		close(stopped)
		return <-result
	})
	s.t.Cleanup(func() { _ = wait() }) // for a test that has failed already
	return func() { s.Must(wait()) }
}

// awaitWork waits until an instance has stored its share from now on, or has
// ended. The rig fails the test for an end that was not allowed.
func (s *site) awaitWork(p *rig.Process) {
	s.t.Helper()
	from, _ := p.TryMetric(storedRecords) // 0 for one that is just starting
	s.Await("an instance to store records", func(context.Context) error {
		now, err := p.TryMetric(storedRecords)
		switch {
		case !p.Running():
			return nil
		case err == nil && now < from+share:
			return fmt.Errorf("it has stored %v of %d", now-from, share)
		}
		return err
	})
}

// awaitWorkOrRefusal allows an old instance to work or to stop. It may not hang
// on to its partitions and do nothing.
func (s *site) awaitWorkOrRefusal(when string, old *rig.Process) {
	s.t.Helper()
	if s.awaitWork(old); old.Running() {
		s.t.Logf("%s, the release keeps working", when)
	} else {
		s.t.Logf("%s, the release stops with exit code %d", when, old.Wait())
		rig.Equal(s.t, "it reports a failure", old.Wait() > 0, true)
	}
}

// stopIfRunning ends an old instance. One that has failed must have said what to do.
func (s *site) stopIfRunning(old *rig.Process) {
	s.t.Helper()
	if old.Terminate() != 0 {
		rig.Contains(s.t, old.Log(), "upgrade auditsink")
	}
}
