package archive

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"filippo.io/age"
	"github.com/klauspost/compress/gzip"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// corruptFileError says that a file, or the data for one, is missing or fails verification. An
// I/O error is not one, and so is never reported as tampering.
type corruptFileError struct{ problem string }

func (f *corruptFileError) Error() string { return f.problem }

func corruptf(format string, args ...any) error {
	return &corruptFileError{fmt.Sprintf(format, args...)}
}

func isCorrupt(err error) bool {
	_, is := errors.AsType[*corruptFileError](err)
	return is
}

// encoder builds a compressed file in memory.
type encoder struct {
	compressed bytes.Buffer
	zip        *gzip.Writer
	// size counts the bytes before compression.
	size int64
}

func newEncoder() *encoder {
	e := new(encoder)
	e.zip = gzip.NewWriter(&e.compressed)
	return e
}

func (e *encoder) write(l line) error {
	text, err := json.Marshal(l)
	if err != nil {
		return err
	}
	n, err := e.zip.Write(append(text, '\n'))
	e.size += int64(n)
	return err
}

func (e *encoder) finish() ([]byte, error) {
	err := e.zip.Close()
	return e.compressed.Bytes(), err
}

// decode calls fn with each line of a compressed file. It returns fn's errors unchanged.
func decode(compressed io.Reader, fn func(number int, l line) error) error {
	var stopped error
	plain, err := gzip.NewReader(compressed)
	if err == nil {
		err = ledger.ReadLines(plain, func(number int, text []byte) error {
			// The header is parsed leniently first, because a later version may have members
			// that the strict parser would report as corruption.
			var l line
			if number == 1 && json.Unmarshal(text, &l) == nil && l.Archive != nil && l.Archive.Version > version {
				stopped = ledger.ErrNewerFormat
			} else if l = (line{}); ledger.ParseLine(text, &l) != nil {
				stopped = corruptf("line %d is malformed", number)
			} else {
				stopped = fn(number, l)
			}
			return stopped
		})
	}
	if err != nil && stopped == nil {
		return corruptf("it is damaged: %v", err)
	}
	return err
}

func (s *Store) encrypt(data []byte) ([]byte, error) {
	if len(s.recipients) == 0 {
		return data, nil
	}
	var out bytes.Buffer
	w, err := age.Encrypt(&out, s.recipients...)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(data)
	err = errors.Join(err, w.Close())
	return out.Bytes(), err
}

var errNoIdentity = errors.New("it is encrypted, and no key in --archive-identity-file opens it")

// errorRecordingReader remembers an I/O error of the store. Passed up through age and gzip,
// that error would look like a corrupt file.
type errorRecordingReader struct {
	io.Reader
	err error
}

func (t *errorRecordingReader) Read(p []byte) (int, error) {
	n, err := t.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		t.err = err
	}
	return n, err
}

// read calls fn with a file's content, decrypted but still compressed.
func (s *Store) read(ctx context.Context, name string, fn func(io.Reader) error) error {
	file, err := s.get(ctx, name)
	if errors.Is(err, fs.ErrNotExist) {
		return corruptf("it is missing")
	} else if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	raw := &errorRecordingReader{Reader: file}
	var content io.Reader = raw
	if strings.HasSuffix(name, encryptedSuffix) {
		if len(s.identities) == 0 {
			return errNoIdentity
		}
		content, err = age.Decrypt(raw, s.identities...)
	}
	if _, noMatch := errors.AsType[*age.NoIdentityMatchError](err); noMatch {
		return errNoIdentity
	} else if err != nil {
		err = corruptf("it is damaged: it cannot be decrypted")
	} else {
		err = fn(content)
	}
	if raw.err != nil {
		return raw.err
	}
	return errors.Join(err, ctx.Err())
}

// verifyChecksum reads a file from the store, and checks that its bytes have the given
// SHA-256.
func (s *Store) verifyChecksum(ctx context.Context, name string, want []byte) error {
	file, err := s.get(ctx, name)
	if errors.Is(err, fs.ErrNotExist) {
		return corruptf("archive file %s is missing", name)
	} else if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return fmt.Errorf("read archive file %s: %w", name, err)
	}
	if !bytes.Equal(sum.Sum(nil), want) {
		return corruptf("archive file %s is not as it was written", name)
	}
	return nil
}
