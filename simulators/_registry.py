"""The simulator that answers each driver."""

# As module:class in `_devices`, for a linear form too. None is an instrument without a wire.
DEVICES = {
    "keysight-pna": "pna:Pna",
    "rohde-schwarz-vna": "zna:Zna",
    "keysight-ena": "ena:Ena",
    "copper-mountain": "ena:CopperMountain",
    "anritsu-vectorstar": "anritsu:VectorStar",
    "anritsu-shockline": "anritsu:ShockLine",
    "nanovna": "nanovna:NanoVna",
    "nanovna-v2": "nanovna_v2:NanoVnaV2",
    "keysight-e8257d": "e8257d:E8257d",
    "newport-esp": "esp:Esp",
    "ets-lindgren": "ets:Ets",
    "maturo": "maturo:Maturo",
    "innco": "maturo:Maturo",
    "grbl": "grbl:Grbl",
    "zaber": "zaber:Zaber",
    "thorlabs-apt": "apt:Apt",
    "manual": None,
    "mini-circuits-rc": "mini_circuits:MiniCircuitsRc",
    "fibre-feedback": None,
}
