"""What the sound card's two drivers share.

PortAudio runs in a process of its own for each role. There, no analysis can keep its callback
waiting, and it can list the devices anew while another card plays.
"""
