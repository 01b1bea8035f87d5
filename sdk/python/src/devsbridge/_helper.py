"""The program that a run starts for its watchdog, for CD++ partitions and for sites.

Python runs this file as a script, without site-packages and perhaps with an empty environment. So it imports only the
extension module beside it. Its first argument names the folders with the engines, and the rest are the command's.
"""

import sys

if __name__ == "__main__":
    sys.path.append(__file__.rpartition("/")[0])
    __import__("_native").run_command((sys.executable, __file__, sys.argv[1]), sys.argv[2:])
