package stamp

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/digitorus/pkcs7"

	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
)

// workshop is a folder in which openssl makes certificates and tokens.
type workshop struct {
	t   *testing.T
	dir string
}

func (w workshop) try(command string) ([]byte, error) {
	cmd := exec.Command("openssl", strings.Fields(command)...)
	cmd.Dir = w.dir
	return cmd.CombinedOutput()
}

func (w workshop) run(command string) {
	w.t.Helper()
	if out, err := w.try(command); err != nil {
		w.t.Fatalf("openssl %s: %v\n%s", command, err, out)
	}
}

// sign runs a command whose -signer is a file with a certificate and its key.
func (w workshop) sign(command string) {
	w.t.Helper()
	w.run(regexp.MustCompile(`-signer (\S+)`).ReplaceAllString(command, "-signer $1 -inkey $1"))
}

func (w workshop) read(name string) []byte { return readFile(w.t, filepath.Join(w.dir, name)) }

func (w workshop) write(name string, data []byte) {
	must(w.t, os.WriteFile(filepath.Join(w.dir, name), data, 0o600))
}

// Each token is judged by `openssl ts -verify` too, and the verdicts must agree unless the case
// says why not. `openssl ts -reply` cannot sign with PSS, so `openssl cms` signs a real TSTInfo.
func TestTokensAreJudgedAsOpenSSLJudgesThem(t *testing.T) {
	t.Parallel()
	w := workshop{t, t.TempDir()}
	const (
		pss      = " -sigopt rsa_padding_mode:pss"
		stamping = " -addext extendedKeyUsage=critical,timeStamping"
		ca       = " -addext basicConstraints=critical,CA:true"
	)
	for name, algorithm := range map[string]string{
		"rsa": "RSA", "pss": "RSA-PSS", "impostor": "RSA-PSS", "p256": "EC -pkeyopt group:P-256", "p384": "EC -pkeyopt group:P-384", "p521": "EC -pkeyopt group:P-521",
		"fixed": "RSA-PSS -pkeyopt rsa_pss_keygen_md:sha384 -pkeyopt rsa_pss_keygen_mgf1_md:sha384 -pkeyopt rsa_pss_keygen_saltlen:20",
	} {
		if strings.HasPrefix(algorithm, "RSA") {
			algorithm += " -pkeyopt bits:1280" // quick to make, and enough for PSS with SHA-512
		}
		w.run("genpkey -out " + name + ".key -algorithm " + algorithm)
	}
	w.write("empty.cnf", []byte("[req]\ndistinguished_name = dn\n[dn]\n"))
	for _, c := range []struct{ name, key, more string }{
		{"root", "rsa", ca},
		{"ca", "pss", ca + " -CA root.pem -CAkey rsa.key" + pss},
		{"impostor", "impostor", ca + " -subj /CN=ca -addext subjectKeyIdentifier=none"},
		{"no-ca", "pss", " -CA root.pem -CAkey rsa.key -addext basicConstraints=CA:false"},
		{"rsa", "rsa", stamping + " -CA root.pem -CAkey rsa.key"},
		{"pss", "pss", stamping + " -CA root.pem -CAkey rsa.key" + pss},
		{"fixed", "fixed", stamping + " -CA root.pem -CAkey rsa.key"},
		{"p256", "p256", stamping + " -CA ca.pem -CAkey pss.key"},
		{"p384", "p384", stamping + " -CA root.pem -CAkey rsa.key -sha3-256"},
		{"p521", "p521", stamping + " -CA root.pem -CAkey rsa.key"},
		{"forged", "p256", stamping + " -CA impostor.pem -CAkey impostor.key -addext authorityKeyIdentifier=none"},
		{"below-no-ca", "p256", stamping + " -CA no-ca.pem -CAkey pss.key"},
		{"enciphering", "rsa", stamping + " -CA root.pem -CAkey rsa.key -addext keyUsage=digitalSignature,keyEncipherment"},
	} {
		w.run("req -x509 -config empty.cnf -subj /CN=" + c.name + " -key " + c.key + ".key -out " + c.name + ".pem" + c.more)
		w.write(c.name+".both", append(w.read(c.name+".pem"), w.read(c.key+".key")...))
	}
	genuine, err := pkcs7.Parse(tsatest.New(t).Token("note"))
	must(t, err)
	w.write("info", genuine.Content)
	w.write("note", []byte("note"))
	w.write("ts.cnf", []byte("[tsa]\ndefault_tsa = t\n[t]\nserial = serial\ndefault_policy = 1.2.3\ndigests = sha256, sha512\n"+
		"signer_digest = sha256\ness_cert_id_alg = sha1\ness_cert_id_chain = yes\ntsa_name = yes\nordering = yes\naccuracy = millisecs:5\n"))
	w.run("ts -query -data note -sha512 -cert -out query")
	w.sign("ts -reply -config ts.cnf -queryfile query -signer rsa.both -token_out -out named")
	named, err := pkcs7.Parse(w.read("named"))
	must(t, err)
	w.write("named", named.Content)

	const (
		ts  = "ts -reply -config ts.cnf -queryfile query -token_out -out token -signer "
		cms = "cms -sign -binary -nodetach -econtent_type id-smime-ct-TSTInfo -in info -outform der -out token -signer "
	)
	for _, c := range []struct{ command, refusal, untrusted, differs string }{
		{command: ts + "rsa.both"}, // with ESSCertID version 1, a name, and a SHA-512 imprint
		{command: ts + "rsa.both -sha224"},
		{command: ts + "rsa.both -sha512-256"},
		{command: ts + "rsa.both -sha3-384"},
		{command: ts + "p256.both -chain ca.pem"},
		{command: ts + "p384.both -sha384"},
		{command: ts + "p521.both -sha512"},
		{command: cms + "pss.both -cades -keyopt rsa_padding_mode:pss"},
		{command: cms + "pss.both -cades -md sha512 -keyopt rsa_padding_mode:pss -keyopt rsa_pss_saltlen:digest"},
		{command: cms + "fixed.both -cades -md sha384 -keyopt rsa_padding_mode:pss"},
		{command: cms + "rsa.both -cades -stream"},
		{command: cms + "rsa.both -cades -nocerts", untrusted: "rsa.pem"},
		{command: cms + "p256.both -cades", untrusted: "ca.pem"},
		{command: cms + "rsa.both -cades -keyopt rsa_padding_mode:pss", differs: "OpenSSL 3.0's ts ignores the token's algorithm, and its cms accepts this"},
		{command: ts + "rsa.both -sha1", refusal: "SHA-1", differs: "SHA-1 has collisions"},
		{command: cms + "rsa.both -cades -nocerts", refusal: "that signer's certificate"},
		{command: cms + "rsa.both -cades -keyid", refusal: "one signer"},
		{command: cms + "rsa.both -cades -signer p521.both", refusal: "one signer"},
		{command: cms + "rsa.both", refusal: "no ESS signing-certificate"},
		{command: cms + "p521.both -cades -in named", refusal: "another authority"},
		{command: cms + "enciphering.both -cades", refusal: "not for signing alone"},
		{command: cms + "p256.both -cades", refusal: "vouches"},
		{command: cms + "forged.both -cades -certfile ca.pem", refusal: "vouches"},
		{command: cms + "forged.both -cades -certfile impostor.pem", refusal: "vouches"},
		{command: cms + "below-no-ca.both -cades -certfile no-ca.pem", refusal: "vouches"},
	} {
		w.sign(c.command)
		verify, trusted := "ts -verify -data note -token_in -in token -CAfile root.pem", w.read("root.pem")
		if c.untrusted != "" {
			verify, trusted = verify+" -untrusted "+c.untrusted, append(trusted, w.read(c.untrusted)...)
		}
		if out, err := w.try(verify); c.differs == "" && (err == nil) != (c.refusal == "") {
			t.Errorf("%s: openssl disagrees:\n%s", c.command, out)
		}
		w.write("roots", trusted)
		roots, der := rootsOf(t, filepath.Join(w.dir, "roots")), w.read("token")
		token, err := roots.verifyToken(der, "note")
		if err == nil {
			err = token.checkProfile()
		}
		if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: got %v, want %q", c.command, err, c.refusal)
		} else if err == nil {
			der[bytes.Index(der, token.envelope.Signers[0].EncryptedDigest)+20] ^= 1
			if _, err := roots.verifyToken(der, "note"); err == nil {
				t.Errorf("%s: a changed signature holds", c.command)
			}
		}
	}
}
