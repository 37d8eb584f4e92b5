"""What `dwchanest bench` and the manual measure: speed, memory and accuracy."""
