package config

import (
	"bytes"
	"errors"
	"strconv"
	"time"

	"github.com/auditsink/auditsink/internal/model/duration"
)

// Archive says where sealed events are archived, and in what steps.
type Archive struct {
	URL          string        `name:"archive-url" placeholder:"URL" help:"A folder, or s3://BUCKET/PREFIX, for the archive. Off if unset."`
	Recipients   []string      `name:"archive-recipients" placeholder:"age1..." help:"Encrypt archive files to these age public keys."`
	IdentityFile string        `name:"archive-identity-file" placeholder:"FILE" help:"The age private keys that open archive files. Writing needs none."`
	MaxEvents    int64         `name:"archive-max-events" default:"100000" help:"A file is due at this many events, and ends with the batch that reaches them."`
	MaxBytes     int64         `name:"archive-max-bytes" default:"67108864" help:"A file ends with the batch that takes it to this size, before compression."`
	MaxAge       time.Duration `name:"archive-max-age" default:"1h" help:"A file is due when a sealed event has waited this long."`

	Endpoint      string `name:"archive-s3-endpoint" default:"https://s3.amazonaws.com" help:"The S3-compatible server."`
	Region        string `name:"archive-s3-region" default:"us-east-1" help:"The bucket's region."`
	AccessKey     string `name:"archive-s3-access-key" placeholder:"ID" help:"The access key. If unset, AWS_ACCESS_KEY_ID and its kin are used, or else the AWS credentials file."`
	SecretKey     Hidden `name:"archive-s3-secret-key" placeholder:"SECRET" help:"Its secret."`
	SecretKeyFile string `name:"archive-s3-secret-key-file" placeholder:"FILE" help:"A file that holds its secret."`
}

// Secret returns the secret of the access key.
func (a Archive) Secret() Secret {
	return Secret{"archive-s3-secret-key", a.SecretKey, a.SecretKeyFile}
}

// Retention says what is removed, and when.
type Retention struct {
	Keep       Period        `name:"retention" placeholder:"90d" help:"Drop each month of events once all of it is this old, and dead letters of this age. Off if unset."`
	Unarchived bool          `name:"retention-unarchived" help:"Let retention drop events that are in no archive."`
	Interval   time.Duration `name:"retention-interval" default:"6h" help:"How often retention runs."`
}

// Period is a whole number of days.
type Period struct{ time.Duration }

// UnmarshalText refuses what is no whole number of days, because 6m means minutes to Go and
// months to people. Years get their leap days, so that 7y never removes an event that is
// younger than seven years by the calendar.
func (p *Period) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		return nil
	}
	const longest = 36525 * duration.Day
	length, err := duration.Parse(string(text))
	if bytes.ContainsAny(text, "yY") {
		length += (length/duration.Year + 3) / 4 * duration.Day
	}
	if err != nil || length < duration.Day || length > longest || length%duration.Day != 0 {
		return errors.New("expected whole days from 1d to 100y, such as 90d, 26w or 7y; there is no unit for months")
	}
	p.Duration = length
	return nil
}

func (p Period) String() string { return strconv.Itoa(int(p.Duration/duration.Day)) + "d" }

func (s *Settings) completeArchive() error {
	a := &s.Archive
	a.Recipients = trimList(a.Recipients)
	if a.MaxEvents <= 0 || a.MaxBytes <= 0 || a.MaxAge <= 0 || s.Retention.Interval <= 0 {
		return errors.New("--archive-max-events, --archive-max-bytes, --archive-max-age and --retention-interval must be above 0")
	}
	return errors.Join(a.Secret().check(), s.Lake.Secret().check())
}
