package rig

import (
	"context"
	"errors"
	"sync/atomic"
)

// Point is a request that the ingest loop makes for each batch.
type Point string

// The points, in the order in which a batch passes them.
const (
	Fence           Point = "the fence" // before the positions are locked
	Copy            Point = "COPY"      // before its end: the server waits for more rows
	Commit          Point = "COMMIT"
	Produce         Point = "Produce"
	TxnOffsetCommit Point = "TxnOffsetCommit"
	EndTxn          Point = "EndTxn"
)

// Boundary is one side of a point.
type Boundary struct {
	Point Point
	// Applied means that the server has the request, and its reply is held.
	// Otherwise the request itself is held.
	Applied bool
}

func (b Boundary) String() string {
	switch {
	case b.Point == Copy:
		return "inside COPY"
	case b.Applied:
		return "after " + string(b.Point)
	}
	return "before " + string(b.Point)
}

// Trap holds up one connection at a boundary, until Release or Drop.
type Trap struct {
	Boundary
	d       *Deployment
	sprung  atomic.Bool
	release chan bool
}

// Trap catches the next batch that reaches a boundary.
func (p *Proxy) Trap(at Boundary) *Trap {
	t := &Trap{Boundary: at, d: p.d, release: make(chan bool, 1)}
	p.trap.Store(t)
	return t
}

// Await waits until a batch is caught.
func (t *Trap) Await() {
	t.d.t.Helper()
	t.d.Await("a batch "+t.String(), func(context.Context) error {
		if !t.sprung.Load() {
			return errors.New("none came")
		}
		return nil
	})
}

// Release delivers what was held, however late.
func (t *Trap) Release() { t.release <- true }

// Drop loses what was held, and closes its connection.
func (t *Trap) Drop() { t.release <- false }

func (t *Trap) hold() (released bool) {
	t.sprung.Store(true)
	select {
	case released = <-t.release:
	case <-t.d.t.Context().Done():
	}
	return released
}
