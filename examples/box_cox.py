"""Box and Cox's survival times: which transformation, and do poison and treatment interact?"""

from pathlib import Path

import symhoa

data = Path(__file__).parent / "data" / "poisons.csv"
full = symhoa.fit("box_cox", data, columns={"y": "time"}, formulas=["mu ~ C(poison)*treat"])
print(full.joint_test(null=["mu ~ C(poison) + treat"]))

additive = symhoa.fit("box_cox", data, columns={"y": "time"}, formulas=["mu ~ C(poison) + treat"])
print(additive.interval("lambda"))
print(additive.interval("median", at={"poison": 1, "treat": "A"}))
