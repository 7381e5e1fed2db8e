package topology

import "testing"

func TestUnclearDirectionsNeedAFlag(t *testing.T) {
	const (
		mirrored = "from,to,bw\nx,y,1G\ny,x,1G\n"
		choose   = "give --directed if each row is one direction of a circuit, or --undirected"
	)
	importCases{
		"both directions":        {text: mirrored, fail: choose},
		"only some rows":         {text: mirrored + "y,z,1G\n", fail: `line 3 ("y" to "x") is also listed in the other direction`},
		"one direction is down":  {text: "from,to,bw,status\nx,y,1G,up\ny,x,1G,down\n", note: "capacity of 0", fail: choose},
		"an undirected graph":    {text: gmlOf(`bw "1G" ] edge [ source 1 target 0 bw "1G"`), fail: "give --directed if each edge"},
		"a column of directions": {text: "from,to,speed,direction\nx,y,1G,A->B\n", fail: "is called one-way"},
		"an edge's own flag":     {text: `{"links":[{"source":"x","target":"y","speed":"1G","directed":true}]}`, fail: "is called one-way"},

		"called two-way":    {text: "from,to,speed,direction\nx,y,1G,A<->B\n", want: xy},
		"with --directed":   {text: mirrored, options: directed, want: xy},
		"with --undirected": {text: mirrored, options: Options{Undirected: true}, want: "x--y=1G x--y--2=1G y--x=1G y--x--2=1G"},
	}.run(t)
}
