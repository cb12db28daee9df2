package config

import "cmp"

// Lake says where the Iceberg table of sealed events is kept, and for how long.
type Lake struct {
	URL       string `name:"lake-url" placeholder:"URL" help:"A folder, or s3://BUCKET/PREFIX, for an Iceberg table of the sealed events. Off if unset."`
	Retention Period `name:"lake-retention" placeholder:"10y" help:"Drop each month of the lake once all of it is this old. Off if unset."`

	Endpoint      string `name:"lake-s3-endpoint" placeholder:"URL" help:"The S3-compatible server. The archive's if unset."`
	Region        string `name:"lake-s3-region" placeholder:"REGION" help:"The bucket's region. The archive's if unset."`
	AccessKey     string `name:"lake-s3-access-key" placeholder:"ID" help:"The access key. The archive's if unset, or else that of AWS_ACCESS_KEY_ID or of the AWS credentials file."`
	SecretKey     Hidden `name:"lake-s3-secret-key" placeholder:"SECRET" help:"Its secret."`
	SecretKeyFile string `name:"lake-s3-secret-key-file" placeholder:"FILE" help:"A file that holds its secret."`
}

// Secret returns the secret of the lake's own access key.
func (l Lake) Secret() Secret { return Secret{"lake-s3-secret-key", l.SecretKey, l.SecretKeyFile} }

// LakeLocation returns where the lake is. An S3 setting that it lacks is the archive's.
func (s *Settings) LakeLocation() Location {
	own, l := s.Lake, s.Archive.Location()
	l.Of, l.URL, l.Region = "lake", own.URL, cmp.Or(own.Region, l.Region)
	if own.Endpoint != "" {
		l.Endpoint, l.EndpointOf = own.Endpoint, "lake"
	}
	if own.AccessKey != "" || own.Secret().IsSet() {
		l.AccessKey, l.Secret, l.KeyOf = own.AccessKey, own.Secret(), "lake"
	}
	return l
}
