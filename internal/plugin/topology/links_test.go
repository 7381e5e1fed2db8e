package topology

import "testing"

func TestACircuitOutOfServiceKeepsItsLinks(t *testing.T) {
	const (
		want   = "x--y=0 x--y--2=2G y--x=0 y--x--2=2G"
		zeroed = "capacity of 0 to 1 link(s)"
	)
	importCases{
		"in a list":     {text: "from,to,bw,status\nx,y,40G,retired\nx,y,2G,up\n", want: want, note: zeroed},
		"with no speed": {text: "from,to,bw,status\nx,y,n/a,retired\nx,y,2G,up\n", want: want, note: zeroed},
		"in a graph":    {text: gmlOf(`bw "40G" status "down" ] edge [ source 0 target 1 bw "2G"`), want: want, note: zeroed},
		"the only one":  {text: "from,to,bw,status\nx,y,40G,retired\n", want: "x--y=0 y--x=0", note: zeroed},
	}.run(t)
}
