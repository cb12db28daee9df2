package seal

import "context"

// Once seals what is queued, for a command that cannot count on a running instance.
func (s *Sealer) Once(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, roundTimeout)
	defer cancel()
	return s.round(ctx)
}
