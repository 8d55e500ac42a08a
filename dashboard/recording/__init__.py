"""The data types that readers produce and analyses consume, and the simulator."""
