package monitor

// pauseLoop is the name under which /readyz gives the reason for a pause.
const pauseLoop = "ingestion is paused"

// Pause holds ingestion back and makes the process unready, until it is called
// with no reason.
func (m *Monitor) Pause(reason string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.loops[pauseLoop] = &Loop{m: m, problem: reason}
}

// Paused reports whether ingestion is to take no new records.
func (m *Monitor) Paused() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	pause := m.loops[pauseLoop]
	return pause != nil && pause.problem != ""
}
