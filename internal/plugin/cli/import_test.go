package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestImportEndsWithItsCounts(t *testing.T) {
	const list = "from,to,speed,status,carrier\na,b,OC-3,active,Telia\nb,c,1G,retired,Colt\nc,,1G,active,Colt\n"
	stdout, stderr, err := try(t, list, "import - --label provider=carrier")
	if want := "Made 3 sites and 4 Links from 3 rows (1 skipped)\n"; err != nil || !strings.HasSuffix(stderr, want) {
		t.Errorf("got %q, %v, want it to end with %q", stderr, err, want)
	}
	says(t, stdout, "provider: Telia", "capacity: 155520k")
	refused(t, list, "import - --directed --undirected", "undirected")
}

func TestImportKeepsTheNamesOfExistingLinks(t *testing.T) {
	earlier, notes, err := try(t, "id,from,to,speed\nold,a,b,1G\nnew,a,b,1G\n", "import -")
	if err != nil {
		t.Fatal(err)
	}
	says(t, notes, "use --existing")
	list := writeFile(t, t.TempDir(), "links.csv", "id,from,to,speed\nnew,a,b,1G\n")
	says(t, run(t, earlier, "import --existing - "+list), "name: a--b--2\n", "name: b--a--2\n")
	says(t, run(t, "{apiVersion: v1, kind: List, items: []}", "import --existing - "+list), "name: a--b\n")
	refused(t, "", "import --existing - "+list, "--existing", "no Link")
	refused(t, earlier, "import --existing - -", "cannot both be standard input")
}

func TestSubfoldersAreReadOnRequest(t *testing.T) {
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Join(dir, "team"), 0o700); err != nil {
		t.Fatal(err)
	}
	writeFile(t, dir, "team/all.yaml", link("l", "capacity: 1G")+pres("nested", "path: [l], bandwidth: 1G"))
	says(t, run(t, "", "simulate -R -f "+dir), "nested")
	refused(t, "", "simulate -f "+dir, "no Link")
}
