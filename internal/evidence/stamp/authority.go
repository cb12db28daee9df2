package stamp

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/digitorus/timestamp"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/platform/config"
)

// authority is one RFC 3161 service.
type authority struct {
	url config.Hidden
	// name is for logs, and holds only the authority's number and host. Any other part of
	// its URL may be a secret.
	name    string
	roots   *Roots
	timeout time.Duration
	// failing is set from a failure until the next success.
	failing bool
}

func newAuthorities(s config.Stamps, roots *Roots) (all []*authority, err error) {
	for n, address := range s.Authorities {
		u, err := url.Parse(string(address))
		if err != nil {
			return nil, fmt.Errorf("item %d of --timestamp-urls is no URL", n+1)
		}
		all = append(all, &authority{url: address, name: fmt.Sprintf("authority %d (%s)", n+1, u.Host), roots: roots, timeout: s.Timeout})
	}
	return all, nil
}

// requestToken asks the authority to stamp note. It accepts only a token that chains
// to one of the roots, echoes the nonce, has the present time, and passes checkProfile.
func (a *authority) requestToken(ctx context.Context, note string) (*token, error) {
	imprint := sha256.Sum256([]byte(note))
	nonce, err := rand.Int(rand.Reader, new(big.Int).Lsh(big.NewInt(1), 63))
	if err != nil {
		return nil, err
	}
	query, err := (&timestamp.Request{HashAlgorithm: crypto.SHA256, HashedMessage: imprint[:], Nonce: nonce, Certificates: true}).Marshal()
	if err != nil {
		return nil, err
	}
	status, reply, err := outside.Post(ctx, a.url, "application/timestamp-query", query, a.timeout)
	if err != nil {
		return nil, err
	} else if status != http.StatusOK {
		return nil, fmt.Errorf("it answered HTTP %d", status)
	}
	der, err := tokenFromResponse(reply)
	if err != nil {
		return nil, err
	}
	t, err := a.roots.verifyToken(der, note)
	switch {
	case err != nil:
		return nil, err
	case t.Nonce == nil || t.Nonce.Cmp(nonce) != 0:
		return nil, errors.New("its token does not have the request's nonce")
	case time.Since(t.Time).Abs() > outside.MaxClockSkew:
		return nil, fmt.Errorf("its clock says %s, over %s from ours", t.Time.Format(time.RFC3339), outside.MaxClockSkew)
	}
	return t, t.checkProfile()
}

// tokenFromResponse returns the token of a TimeStampResp. timestamp.ParseResponse is
// not used: it refuses the status grantedWithMods, and it would parse the token
// outside parseToken, which recovers from the parser's panics.
func tokenFromResponse(reply []byte) ([]byte, error) {
	var response struct {
		Status struct {
			Code timestamp.Status
			Text []string `asn1:"optional,utf8"`
		}
		Token asn1.RawValue `asn1:"optional"`
	}
	if rest, err := asn1.Unmarshal(reply, &response); err != nil || len(rest) > 0 {
		return nil, errors.New("its answer is no RFC 3161 response")
	}
	if code := response.Status.Code; code != timestamp.Granted && code != timestamp.GrantedWithMods {
		return nil, fmt.Errorf("%s: %.200q", code, strings.Join(response.Status.Text, " "))
	}
	return response.Token.FullBytes, nil
}
