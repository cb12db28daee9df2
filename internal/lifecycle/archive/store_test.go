package archive

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/objects"
)

func TestOpenNamesABadSettingWithoutQuotingASecret(t *testing.T) {
	const endpoint = "http://127.0.0.1" // Open does not connect
	for _, c := range []struct {
		settings config.Archive
		says     string
	}{
		{config.Archive{}, "archive-url"},
		{config.Archive{URL: "s3://user:SECRET@bucket", Endpoint: endpoint}, "with no credentials"},
		{config.Archive{URL: "s3://bucket?key=SECRET", Endpoint: endpoint}, "with no credentials or query"},
		{config.Archive{URL: "file://host/folder"}, "must be a folder"},
		{config.Archive{URL: "gs://bucket"}, "must be a folder"},
		{config.Archive{URL: "s3://bucket", Endpoint: "http://user:SECRET@127.0.0.1"}, "--archive-s3-endpoint"},
		{config.Archive{URL: "s3://bucket", Endpoint: endpoint + "/path"}, "--archive-s3-endpoint"},
		{config.Archive{URL: "s3://bucket", Endpoint: endpoint, SecretKey: "SECRET"}, "go together"},
		{config.Archive{URL: "folder", Recipients: []string{"AGE-SECRET-KEY-1X"}}, "age public keys"},
		{config.Archive{URL: "folder", IdentityFile: writeTemp(t, "SECRET")}, "age private keys"},
	} {
		_, err := Open(c.settings)
		if wantError(t, err, c.says); err != nil && strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%v quotes the secret", err)
		}
	}
}

func folder(dir string) objectStore { return flat{objects.Folder(dir)} }

// path returns where a file is, in a store that is a folder.
func (s *Store) path(name string) string {
	return filepath.Join(string(s.objectStore.(flat).Store.(objects.Folder)), name)
}
