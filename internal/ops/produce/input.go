package produce

import (
	"context"
	"fmt"
	"io"
	"os"
)

// FromFile returns the commands in f. A regular file is checked to its end
// first, so that one with an error yields nothing. A pipe can be read only
// once, so its commands are yielded as they come.
func FromFile(ctx context.Context, name string, f *os.File, options ReadOptions) (Commands, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", name, err)
	}
	if !info.Mode().IsRegular() {
		return Read(name, interruptible(ctx, f), options), nil
	}
	start, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", name, err)
	}
	// Both passes stop at the present size, so that lines appended meanwhile are not sent unchecked.
	pass := func() Commands { return Read(name, io.NewSectionReader(f, start, info.Size()-start), options) }
	for _, err := range pass() {
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return nil, fmt.Errorf("%w (nothing was sent)", err)
		}
	}
	return pass(), nil
}

// interruptible lets Ctrl-C end a read from a silent pipe or terminal.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	out, in := io.Pipe()
	stop := context.AfterFunc(ctx, func() { in.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		_, err := io.Copy(in, r)
		in.CloseWithError(err)
	}()
	return out
}
